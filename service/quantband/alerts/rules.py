"""What to alert on. Times are in seconds."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from quantband.series.selector import Selector

DAY = 86_400.0
FEWEST_SERIES = 100

Direction = Literal["up", "down", "both"]
SIGNS: dict[Direction, tuple[int, ...]] = {"up": (1,), "down": (-1,), "both": (1, -1)}


@dataclass(frozen=True, slots=True, kw_only=True)
class Rule:
    """What both kinds of rule have."""

    name: str
    levels: tuple[float, ...]
    match: Selector | None = None
    """None matches every series."""
    direction: Direction = "up"
    severity: str = "warning"
    hold: float = 0.0
    """How long the violation must last, in closed windows, before the rule fires."""
    clear_after: int = 2
    """How many calm windows in a row resolve an alert."""
    false_alerts_per_day: float = 1.0
    """The error budget: expected false alerts over all the series that share it."""
    series: int | None = None
    """How many series share the budget. None takes the number in the store."""

    def error_rate(self, width: float, tests_per_window: int, stored_series: int) -> float:
        """One test's equal share of the budget, over the series, the windows of a day and their tests.

        The number in the store is rounded up to a power of ten, so that verdicts do not shift as it grows.

        >>> f"{Rule(name='r', levels=(0.5,)).error_rate(300, 5, stored_series=7):.1e}"
        '6.9e-06'
        """
        series = self.series or 10 ** math.ceil(math.log10(max(stored_series, FEWEST_SERIES)))
        return min(self.false_alerts_per_day / series * (width / DAY) / tests_per_window, 0.05)


@dataclass(frozen=True, slots=True, kw_only=True)
class SloRule(Rule):
    """Fires when the band lies wholly beyond a limit at some level."""

    limits: tuple[float, ...]
    """One for each level: a maximum if `direction` is up, a minimum if it is down."""
    margin: float = 0.05
    """A window is calm when its estimates are inside the limits by this share of them."""


@dataclass(frozen=True, slots=True, kw_only=True)
class BaselineRule(Rule):
    """Fires when a window leaves the band of earlier healthy windows, by more than a tolerance."""

    levels: tuple[float, ...] = (0.5, 0.9, 0.99)
    tolerance: float = 0.10
    min_change: float = 0.0
    """A tolerance in the data's own units. The larger of the two applies."""
    variation: float = 0.025
    """The least standard deviation between healthy windows that is assumed, as a share of the quantile."""
    min_windows: int = 6
    windows: int = 36
    """How many recent healthy windows make the baseline, unless `days` is set."""
    days: int | None = None
    """Compare with the same time of day on this many earlier days."""
    around: float = 900.0
    """How far from the same time a window of an earlier day may start."""
    adapt_after: float = 7200.0
    """A shift that has fired for this long becomes the new normal."""


DEFAULT_RULE = BaselineRule(name="baseline")


@dataclass(frozen=True, eq=False)
class RuleSet:
    """Every rule. All that match a series apply to it."""

    rules: tuple[SloRule | BaselineRule, ...] = (DEFAULT_RULE,)

    def matching(self, series: str) -> tuple[SloRule | BaselineRule, ...]:
        return _matching(self, series)


@lru_cache(maxsize=1 << 16)
def _matching(rules: RuleSet, series: str) -> tuple[SloRule | BaselineRule, ...]:
    return tuple(rule for rule in rules.rules if rule.match is None or rule.match.matches(series))
