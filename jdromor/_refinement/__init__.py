"""Local descent on the exact worst case."""
