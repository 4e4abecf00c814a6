"""Arrays whose dimensions have no names, as in MATLAB, plain HDF5 and NumPy's archives."""
