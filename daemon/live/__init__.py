"""Serving a stream from the broker: journal first, acknowledge second, and never the reverse."""
