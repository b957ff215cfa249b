"""Bytes to observations, a file a format."""
