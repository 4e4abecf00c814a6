"""Choosing sensor positions. Each method returns indices of the model's points."""
