"""Jumps beside drift. Their number depends on the data, so they are found in NumPy."""
