"""The global search: many starts, each given to the local solver. Start at race.py."""
