"""The moving window."""
