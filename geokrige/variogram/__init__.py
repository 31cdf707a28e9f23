"""Variogram models as values."""
