"""Commands, and the wiring of the other packages."""
