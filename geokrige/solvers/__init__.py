"""The kriging system and its solvers. They take arrays and return arrays."""
