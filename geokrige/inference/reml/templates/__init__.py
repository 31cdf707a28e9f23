"""Families of covariance models, each written as a vector for the optimiser."""
