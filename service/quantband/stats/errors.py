"""What the statistics refuse, apart from plain bad arguments."""


class NotEnoughData(ValueError):
    """The sample is too small for the question; more data would answer it."""


class UnreadableState(ValueError):
    """Stored bytes are damaged, or come from a newer format. They should be kept, not overwritten."""
