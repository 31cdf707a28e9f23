"""Global kriging's prediction without a factor, for any number of readings of one or several variables.

`solver.py` is the solver. `solution.py` finds α by the conjugate gradients of `conjugate.py`, which
`innovations.py` preconditions, until `probes.py` says that it is close enough. `prediction.py` makes
predictions of α.
"""
