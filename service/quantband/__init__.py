"""Streaming quantiles with simultaneous confidence bands and p-values."""
