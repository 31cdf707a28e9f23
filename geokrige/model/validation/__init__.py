"""Cross-validation of a fitted model."""
