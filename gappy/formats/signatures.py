"""How files of common kinds begin, as patterns for `re.match` with `re.DOTALL`.

What to do about such a file depends on what was wanted of it, so each reader has its own advice.
"""

ZIP = rb"PK\x03\x04"  # also .xlsx, .ods and .npz
OTHER_ARCHIVE = rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar"
OLD_WORKBOOK = rb"\xd0\xcf\x11\xe0"
HDF5 = rb"\x89HDF"
NUMPY = rb"\x93NUMPY"
PICKLE = rb"\x80[\x02-\x05]"
