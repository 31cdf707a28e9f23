"""Covariance models, fitted and chosen by restricted maximum likelihood."""
