"""A series' name, windows and stored form."""
