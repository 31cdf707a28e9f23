"""Learning from the samples: variograms, validation, transforms and simulation. Arrays only."""
