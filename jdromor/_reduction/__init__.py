"""The reducers, and the steps of the method that they share. Start at reduce.py."""
