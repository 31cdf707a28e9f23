"""Notices of samples that can be used, but are probably not what their owner meant."""
