"""Where archives lie: URLs of object storage."""

import re

from ..errors import InputError

_URL = re.compile(r"(s3|s3a|gs|az|azure):/+(.*?)/*", re.IGNORECASE | re.DOTALL)


def archive_url(text: str) -> str | None:
    """In its usual spelling, or None if the text is not one."""
    if not (found := _URL.fullmatch(text)):
        return None
    if not re.fullmatch(r"[\w.-]+", found[2].partition("/")[0]) or re.search("[?#]", found[2]):
        # It is not repeated, since it may hold a secret.
        raise InputError(
            "an archive's URL is like s3://bucket/plate.zarr, and no more; credentials and the "
            "endpoint go in the environment, as AWS_ACCESS_KEY_ID and so on"
        )
    return f"{found[1].lower()}://{found[2]}"
