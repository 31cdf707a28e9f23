"""Samples predicted from the others, and what their errors say."""
