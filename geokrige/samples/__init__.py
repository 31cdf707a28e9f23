"""From readings to samples: inputs, dates, covariates at the samples, duplicates and secondaries."""
