"""Layers and tables, read into rows with a geometry each. There is one reader for each format."""
