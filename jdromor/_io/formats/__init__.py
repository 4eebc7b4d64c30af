"""Readers of file formats. They know nothing of what the numbers mean."""
