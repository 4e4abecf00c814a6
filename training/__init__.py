"""Builds models from snapshots, places sensors and measures the result."""
