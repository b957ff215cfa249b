"""Questions to the store: which series, over which range, and what changed. No HTTP."""
