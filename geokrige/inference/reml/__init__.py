"""Covariance models, fitted and chosen by restricted maximum likelihood (REML).

Every kind of model is fitted in the same way. A `Template` writes a family of models as a vector. The
`Likelihood` of some groups of readings gives each vector a deviance. The `Search` finds each template's best
vector, which is a `Trial`, and ranks the trials as `Candidate`s.

A kind of model brings three things: a class in `templates/`, a way to group its readings, and an order in
which to try its candidates. `variogram.py`, `coregionalization.py` and `space_time.py` each hold the last two
for one kind. A new kind needs nothing else here, once `solvers/covariance_terms.py` can list its terms.
"""
