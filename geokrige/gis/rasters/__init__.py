"""Rasters in files and arrays: where they lie, their values, and covariates sampled from them."""
