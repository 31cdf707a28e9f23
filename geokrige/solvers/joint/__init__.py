"""Kriging from readings of several kinds: co-kriging, and space and time."""
