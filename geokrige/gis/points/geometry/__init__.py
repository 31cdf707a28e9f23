"""Geometry from the columns of a table: coordinates, angles or WKT."""
