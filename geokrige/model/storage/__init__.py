"""Models as versioned JSON. The format is described in docs/model-files.md."""
