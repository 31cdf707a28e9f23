"""Points, reference systems, rasters, masks and files: the only place that knows the GIS libraries."""
