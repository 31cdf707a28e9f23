"""The kriging system and its three solvers. Arrays in, arrays out."""
