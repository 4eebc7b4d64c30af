"""The one local solver, all of it traceable. Start at optimize.py, and go on to solve.py."""
