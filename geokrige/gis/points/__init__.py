"""Layers and tables, read into rows with a geometry each.

`read.py` holds the steps. A reader in `formats/` loads a file's cells, with the help of `text/` where people
wrote them. `where.py` picks the rows, `loaded_rows.py` gives their columns types, `lab/` replaces their
non-detects, and `geometry/` or `joins/` gives each its place. The rest of the package sees `features.py`.
"""
