"""Kriging from blended local systems, for any number of readings.

`solver.py` blends the patches, and a `Scheme` says which readings each of them holds: `ring_scheme.py` for
one variable, `site_scheme.py` for several, and `solvers/time_windows/` for space and time.
"""
