"""The Zarr store: whole at every instant, and able to say where to go on after a crash."""
