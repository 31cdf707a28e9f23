"""From readings to a fitted model: the samples, their checks, the fit, validation and model files."""
