"""From messages to solved frames.

Nothing here reads a clock, a file or a socket, and all state goes into a checkpoint. So the same
messages give the same rows, whether they arrive live, from the journal or from a recording.
"""
