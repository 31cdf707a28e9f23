"""The two ways in which a `Likelihood` finds a deviance: for any terms, and faster for one variable."""
