"""The QGIS plugin, and its installation. Nothing here imports the plugin, which runs on QGIS's own Python."""
