"""The part of a rule that weighs evidence. There is a detector for each kind of rule."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

from quantband.alerts.memory import Quiet, RuleMemory, Wake
from quantband.alerts.rules import Rule
from quantband.alerts.verdict import Verdict
from quantband.series.state import Look
from quantband.series.windows import AnyWindow, WindowCurve

_Rule = TypeVar("_Rule", bound=Rule)
_Memory = TypeVar("_Memory", bound=RuleMemory)


class Detector(ABC, Generic[_Rule, _Memory]):
    """It changes its memory in place, which is whole after `save`."""

    def __init__(self, rule: _Rule, memory: _Memory, stored_series: int) -> None:
        self.rule, self.memory, self.stored_series = rule, memory, stored_series

    @abstractmethod
    def judge(self, window: WindowCurve, /) -> Verdict | None:
        """The verdict on an open window, which changes nothing. None while the rule is not live."""

    @abstractmethod
    def take(self, window: WindowCurve, /) -> Verdict | None:
        """The same for a closed window, which is remembered. With no breach or alert it too may be None."""

    @abstractmethod
    def save(self) -> None: ...

    def can_judge(self, window: AnyWindow, /) -> bool:
        """A window in which every request failed says nothing of latency, and must not end an alert."""
        return window.traffic.has_successes or self.rule.counts_requests or self.rule.is_of_failures

    def is_calm(self, look: Look, /) -> bool:
        """True only if `judge` would find no breach, where that is cheap to tell."""
        return False

    def take_calm(self, looks: Sequence[Look], first: int, /) -> int:
        """With no alert, take the looks from `first` on that are cheaply shown calm, and say how many."""
        return int(not looks[first].closed and self.is_calm(looks[first]))

    def is_decisive(self, window: WindowCurve, verdict: Verdict, /) -> bool:
        """Whether a breach in an open window may fire before that closes."""
        return True

    def alerted(self, verdict: Verdict, /) -> None:
        """An alert has begun, on the last verdict."""

    def cleared(self) -> None:
        """The alert is over, and the series is back."""

    def adapt(self, fired_for: float, /) -> bool:
        """Take an alert's last windows as the new normal, if the rule does that by now."""
        return False

    def wake(self) -> Wake | None:
        """When it must `hear`, if it judges the absence of values."""
        return None

    def hear(self, quiet: Quiet, /) -> tuple[float, Verdict] | None:
        """The next breach that the quiet amounts to, and when it became one. With none, `wake` is later."""
        return None

    def gone(self) -> None:
        """The series has stopped for good, and any alert is about to end."""
        if self.memory.alert:
            self.cleared()

    def details(self) -> Mapping[str, object]:
        """What a reader is shown beside the verdict."""
        return {}
