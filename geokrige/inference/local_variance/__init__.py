"""A kriging variance that changes with place."""
