"""The files and payloads that users and their scripts exchange with gappyd."""
