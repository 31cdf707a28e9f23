"""The fitted model: its layers and their solvers, its summary, its validation and its files."""
