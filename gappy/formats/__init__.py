"""Readers and writers of the files and payloads that users see."""
