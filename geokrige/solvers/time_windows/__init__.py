"""The patches of space-time kriging, which are windows of time."""
