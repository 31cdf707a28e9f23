"""Unconditional random fields."""
