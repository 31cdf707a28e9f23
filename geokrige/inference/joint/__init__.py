"""Fitting and simulating models of several variables, and of space and time."""
