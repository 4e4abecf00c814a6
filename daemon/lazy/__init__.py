"""A store as an xarray dataset that reads and computes only what is asked of it."""
