"""A fitted model at targets: grids and their tiles, points, areas, realisations and Dask."""
