"""Transforms of the values, and the distributions on the way back."""
