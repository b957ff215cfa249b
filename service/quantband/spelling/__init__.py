"""Durations, units, levels and shares as people write them, and what to say when they are miswritten."""
