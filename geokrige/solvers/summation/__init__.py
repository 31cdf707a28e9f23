"""Sums of covariances over many samples, in time that grows with their number only."""
