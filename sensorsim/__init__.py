"""Stands in for a plant: solves test problems with MFEM and plays them as sensor streams."""
