"""Global kriging's prediction without a factor, for any number of samples."""
