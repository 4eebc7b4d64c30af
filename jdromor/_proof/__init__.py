"""Bounds that hold for the given matrices: proven from above, and by Hankel matrices below."""
