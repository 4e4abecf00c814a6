"""Recordings of messages and tables of readings, recognised by their content."""
