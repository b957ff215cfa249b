"""What the store raises. No message holds a password."""

from quantband.stats.errors import UnreadableState


class StoreUnavailable(Exception):
    """Redis is unreachable, full or read-only. A write that met this may have been applied in part."""


def disk_trouble(cause: str) -> str:
    """The system's words for a failed write, with the fix where there is no room."""
    if any(words in cause.lower() for words in ("no space left", "quota exceeded", "file too large")):
        return f"the disk is full ({cause[:100]}); free some space, or enlarge it"
    return cause[:300]


class PositionMoved(Exception):
    """Redis is not where the worker left it: another worker has the partition, or Redis lost writes."""


class KeyReused(ValueError):
    """An idempotency key came again with other observations."""


class UnreadableSeries(UnreadableState):
    """One series' stored bytes are damaged or newer. They are kept, and no other series is affected."""

    def __init__(self, name: str, cause: object) -> None:
        super().__init__(
            f"the stored state of {name} cannot be read: {cause}. Its bytes are kept; "
            "upgrade Quantband if they are newer, or else delete the series"
        )
        self.series = name
