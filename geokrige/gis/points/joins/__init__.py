"""Readings that take their places from another table, by a key."""
