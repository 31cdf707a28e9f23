"""Kriging in moving windows: the search for each target's readings, and its small system."""
