"""What the rules remember of a series between windows, and its stored form."""

import math
from typing import Literal, NamedTuple, TypeVar

import msgspec

from quantband.alerts.rules import DAY, Rule
from quantband.alerts.verdict import Finding
from quantband.stats.codec import seal, unsealed
from quantband.stats.errors import UnreadableState

GONE_AFTER = DAY
"""A series or a pool that has had no value for so long is gone for good, and its alerts end."""
_TAG = b"QBAL"

Reason = Literal["violation", "recovered", "new_normal", "rule_changed", "gone"]


class Quiet(NamedTuple):
    """What we know by having listened: a series or a pool has had no value from `newest` to `until`."""

    newest: float
    until: float
    since: float = -math.inf
    """What was sent before this may have been lost."""
    open_from: float = -math.inf
    """The rules have taken all its windows before this."""


class Wake(NamedTuple):
    """When a rule must be told of quiet."""

    patience: float
    """The seconds after the newest value."""
    not_before: float

    def due(self, newest: float) -> float:
        return max(newest + self.patience, self.not_before, 0.0)


class Alert(msgspec.Struct, frozen=True):
    """A rule that is pending or firing for one series. Times are event times."""

    rule: str
    kind: str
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
    reason: Reason
    alert: Alert


def in_history_order(event: Event) -> tuple[float, str, str, bool]:
    """An alert can fire at the moment that the last one resolved, but never the other way round."""
    return event.at, event.series, event.alert.rule, event.state == "firing"


class RuleMemory(msgspec.Struct, omit_defaults=True):
    """The life of one rule's alert. Each detector extends it with what it learns."""

    kind: str
    subject: tuple[float, ...] = msgspec.field(default=(), name="levels")
    """The rule's, when it began."""
    alert: Alert | None = None
    calm: float = 0.0
    """The calm windows in a row since the alert fired."""
    recovery: float = 0.0
    """The evidence so far that it is over."""

    def fits(self, rule: Rule) -> bool:
        return (self.kind, self.subject) == (rule.kind, rule.subject)


_Own = TypeVar("_Own", bound=RuleMemory)


class Memory(msgspec.Struct):
    rules: dict[str, msgspec.Raw] = {}
    """Each stays in MessagePack until it is read, as only its detector knows its shape."""
    stored_series: int = 0
    """How many series the store had at the last verdict."""
    wakes: list[Wake] = []
    """Those of all its rules, so that nobody need read their memories."""

    def due(self, newest: float) -> float:
        """The time at which it would change an alert if there were still no value after `newest`."""
        return min([wake.due(newest) for wake in self.wakes], default=math.inf)

    @property
    def alerts(self) -> list[Alert]:
        return [alert for rule in self.rules if (alert := self.read(rule, RuleMemory).alert)]

    def read(self, rule: str, shape: type[_Own]) -> _Own:
        """Raises UnreadableState."""
        try:
            return msgspec.msgpack.decode(self.rules[rule], type=shape)
        except msgspec.DecodeError as error:
            raise UnreadableState(f"what the rule {rule} remembers is damaged: {error}") from None

    def write(self, rule: str, own: RuleMemory) -> None:
        self.rules[rule] = msgspec.Raw(msgspec.msgpack.encode(own))

    def to_bytes(self) -> bytes:
        return seal(_TAG, self)

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Memory":
        """Empty bytes are a series that was never judged. Raises UnreadableState."""
        if not stored:
            return cls()
        with unsealed(_TAG, stored, cls, "alert state") as memory:
            return memory
