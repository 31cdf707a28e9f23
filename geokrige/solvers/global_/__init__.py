"""Global kriging, and the tile tree that makes it fast on grids."""
