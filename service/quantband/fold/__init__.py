"""Many series and their new rows in; states, closed windows and events out. No clock and no I/O."""
