"""From samples to a fitted model, in one pipeline."""
