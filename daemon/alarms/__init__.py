"""Alarms: from solved frames to changes of state. Nothing here reads a clock or a file."""
