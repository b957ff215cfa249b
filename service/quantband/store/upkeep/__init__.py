"""Work on a whole store, through its parts: judging its pools, and backing it up."""
