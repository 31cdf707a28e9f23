"""Adaptive kriging: the samples choose the scale, the curves, the shrinkage and the local variance."""
