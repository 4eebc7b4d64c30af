"""The reducers: starts, a search over the local solver, and certificates. Start at reduce.py."""
