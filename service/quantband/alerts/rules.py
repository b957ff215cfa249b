"""What to alert on. Times are in seconds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, Literal, Self

from quantband.series.roles import Roles
from quantband.series.selector import Selector
from quantband.spelling.quantities import Amount
from quantband.spelling.units import unit_in_name

DAY = 86_400.0
FEWEST_SERIES = 100

Direction = Literal["up", "down", "both"]
SIGNS: dict[Direction, tuple[int, ...]] = {"up": (1,), "down": (-1,), "both": (1, -1)}


@dataclass(frozen=True, slots=True, kw_only=True)
class Rule:
    """What all kinds of rule have."""

    kind: ClassVar[str]
    """What its alerts give as theirs."""
    name: str
    match: Selector | None = None
    """None matches every series."""
    by: tuple[str, ...] | None = None
    """Watch the pool of each metric's series that share these labels, rather than each series."""
    watches_default_pools: bool = False
    """Whether it watches the default pool of each series that it matches, beside the series."""
    direction: Direction = "up"
    severity: str = "warning"
    labels: tuple[tuple[str, str], ...] = ()
    annotations: tuple[tuple[str, str], ...] = ()
    """Names and texts that go with its alerts. `alerts/pages.py` fills in their placeholders."""
    hold: float = 0.0
    """How long the violation must last, in closed windows, before the rule fires."""
    clear_after: int = 2
    """How many calm windows in a row resolve an alert."""
    false_alerts_per_day: float = 1.0
    """The error budget: expected false alerts over all the series that share it."""
    series: int | None = None
    """How many series share the budget. None takes the number in the store."""

    @property
    def subject(self) -> tuple[float, ...]:
        """What of a series it learns about. When that changes, or its kind does, it starts afresh."""
        return ()

    @property
    def has_durations(self) -> bool:
        """Whether it has amounts that are still to be put `in_unit`."""
        return False

    def in_unit(self, unit: str | None) -> Self:
        return self

    def error_rate(self, width: float, tests_per_window: int, stored_series: int) -> float:
        """One test's equal share of the budget, over the series, the windows of a day and their tests.

        The number in the store is rounded up to a power of ten, so that verdicts do not shift as it grows.

        >>> f"{Rule(name='r').error_rate(300, 5, stored_series=7):.1e}"
        '6.9e-06'
        """
        series = self.series or 10 ** math.ceil(math.log10(max(stored_series, FEWEST_SERIES)))
        return min(self.false_alerts_per_day / series * (width / DAY) / tests_per_window, 0.05)


@dataclass(frozen=True, slots=True, kw_only=True)
class QuantileRule(Rule):
    """A rule on the quantiles at some levels."""

    levels: tuple[float, ...]

    @property
    def subject(self) -> tuple[float, ...]:
        return self.levels


@dataclass(frozen=True, slots=True, kw_only=True)
class SloRule(QuantileRule):
    """Fires when the quantile at some level is surely beyond its limit."""

    kind = "slo"
    limits: tuple[float, ...]
    """One for each level: a maximum if `direction` is up, a minimum if it is down."""
    limits_are_seconds: tuple[bool, ...] = ()
    """Which of them are durations, which are still to be put in the unit of a series."""
    margin: float = 0.05
    """A window is calm when its estimates are inside the limits by this share of them."""

    @property
    def has_durations(self) -> bool:
        return any(self.limits_are_seconds)

    def in_unit(self, unit: str | None) -> Self:
        limits = (amount.in_unit(unit) for amount in map(Amount, self.limits, self.limits_are_seconds))
        return replace(self, limits=tuple(limits), limits_are_seconds=())


@dataclass(frozen=True, slots=True, kw_only=True)
class BaselineRule(QuantileRule):
    """Fires when the last windows are surely beyond what is usual, by more than a tolerance."""

    kind = "baseline"
    levels: tuple[float, ...] = (0.5, 0.9, 0.99)
    tolerance: float = 0.10
    min_change: float = 0.0
    """A tolerance in the data's own units. The larger of the two applies."""
    min_change_is_seconds: bool = False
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
    warm_up: float | None = None
    """For how long a pool is judged without a new member's values. `alerts/pools.py` has the default."""

    @property
    def has_durations(self) -> bool:
        return self.min_change_is_seconds

    def in_unit(self, unit: str | None) -> Self:
        return replace(
            self, min_change=Amount(self.min_change, True).in_unit(unit), min_change_is_seconds=False
        )

    def slack(self, usual: float) -> float:
        """The change from a usual value that does not matter."""
        return max(self.tolerance * abs(usual), self.min_change)


@dataclass(frozen=True, slots=True)
class Burn:
    """So fast a burn that the `long` window `spends` this share of the budget, and the `short` one agrees."""

    spends: float
    long: float
    short: float


PAGING_BURNS = (Burn(0.02, 3600.0, 300.0), Burn(0.05, 6 * 3600.0, 1800.0))
TICKET_BURNS = (Burn(0.10, 3 * DAY, 6 * 3600.0),)


@dataclass(frozen=True, slots=True, kw_only=True)
class ObjectiveRule(QuantileRule):
    """Fires when the error budget of "a share `levels[0]` at most `limit` over `period`" burns too fast."""

    kind = "slo"
    limit: float
    limit_is_seconds: bool = False
    """Whether `limit` is a duration, which is still to be put in the unit of a series."""
    period: float = 30 * DAY
    burns: tuple[Burn, ...] = PAGING_BURNS
    reports_budget: bool = True

    @property
    def has_durations(self) -> bool:
        return self.limit_is_seconds

    def in_unit(self, unit: str | None) -> Self:
        return replace(self, limit=Amount(self.limit, True).in_unit(unit), limit_is_seconds=False)


Rules = Sequence[Rule]
DEFAULT_RULE = BaselineRule(name="baseline", watches_default_pools=True)


@dataclass(frozen=True, eq=False)
class RuleSet:
    """Every rule. All that match a series apply to it, or to its pool."""

    rules: tuple[Rule, ...] = (DEFAULT_RULE,)
    unit_of: Callable[[str], str | None] = unit_in_name
    """Gives the unit of a series or pool. It is asked only for rules that hold durations."""
    roles: Roles = field(default_factory=Roles)

    def matching(self, series: str) -> tuple[Rule, ...]:
        """The rules that watch this series by itself."""
        return tuple(self.for_series(rule, series) for rule in _matching(self, series) if rule.by is None)

    def pooling(self, series: str) -> tuple[Rule, ...]:
        """The rules that watch it as a member of a pool of their own."""
        return tuple(rule for rule in _matching(self, series) if rule.by is not None)

    def for_series(self, rule: Rule, series: str) -> Rule:
        """The rule with its durations in the unit of a series or pool."""
        return _in_unit(rule, self.unit_of(series)) if rule.has_durations else rule


@lru_cache(maxsize=1024)
def _in_unit(rule: Rule, unit: str | None) -> Rule:
    return rule.in_unit(unit)


@lru_cache(maxsize=1 << 16)
def _matching(rules: RuleSet, series: str) -> tuple[Rule, ...]:
    found = [rule for rule in rules.rules if rule.match is None or rule.match.matches(series)]
    # Whoever asks for one alert a pool does not want one for each member too.
    pooled = any(isinstance(rule, BaselineRule) and rule.by is not None for rule in found)
    return tuple(rule for rule in found if not (pooled and rule is DEFAULT_RULE))
