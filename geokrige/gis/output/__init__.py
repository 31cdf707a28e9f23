"""What is written: GeoTIFFs with their styles, tables, and xarray Datasets."""
