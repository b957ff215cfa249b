"""Rules and their state. This package decides, and sends nothing."""
