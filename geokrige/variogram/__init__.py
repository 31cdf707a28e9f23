"""Variogram models as values."""

from geokrige.variogram import families  # noqa: F401  Gives `assemble` a class for each family.
