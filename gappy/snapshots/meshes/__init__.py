"""Meshes as VTK holds them. Importing a module of this package loads VTK."""
