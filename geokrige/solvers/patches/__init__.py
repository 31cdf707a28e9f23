"""Blended patches, for any number of samples."""
