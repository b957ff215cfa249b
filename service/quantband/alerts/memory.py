"""What the rules remember of a series between windows, and its stored form."""

from typing import Literal

import msgspec

from quantband.alerts.verdict import Finding
from quantband.stats.arrays import Floats
from quantband.stats.codec import seal, unpack, unsealed

_TAG = b"QBAL"


class Alert(msgspec.Struct, frozen=True):
    """A rule that is pending or firing for one series. Times are event times."""

    rule: str
    kind: Literal["slo", "baseline"]
    severity: str
    state: Literal["pending", "firing"]
    since: float
    began: float
    """The start of the first window in violation."""
    finding: Finding


class Event(msgspec.Struct, frozen=True):
    """An alert fired or resolved. The same data gives the same events, whenever it is read."""

    series: str
    state: Literal["firing", "resolved"]
    at: float
    reason: Literal["violation", "recovered", "new_normal", "rule_changed"]
    alert: Alert


class RuleMemory(msgspec.Struct):
    """One rule's part. It is discarded when the rule's kind or levels change."""

    kind: Literal["slo", "baseline"]
    levels: tuple[float, ...]
    alert: Alert | None = None
    calm: float = 0.0
    """The calm windows in a row since the alert fired."""
    healthy: bytes = b""
    incident: bytes = b""
    """Tables of windows, as `baseline.row_of` makes their rows."""

    def table(self, stored: bytes) -> Floats:
        width = 2 + len(self.levels)
        return unpack(stored, len(stored) // (8 * width), width)


class Memory(msgspec.Struct):
    rules: dict[str, RuleMemory] = {}
    previous: bytes = b""
    """The window that closed last, which is also tested together with the next."""
    stored_series: int = 0
    """How many series the store had at the last verdict."""

    @property
    def alerts(self) -> list[Alert]:
        return [memory.alert for memory in self.rules.values() if memory.alert]

    def to_bytes(self) -> bytes:
        return seal(_TAG, self)

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Memory":
        """Empty bytes are a series that was never judged. Raises UnreadableState."""
        if not stored:
            return cls()
        with unsealed(_TAG, stored, cls, "alert state") as memory:
            return memory
