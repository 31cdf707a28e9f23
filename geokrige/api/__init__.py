"""The public calls. They check their arguments, build the options, and forward."""
