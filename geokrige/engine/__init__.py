"""What joins the GIS side to the numbers, beneath the public API."""
