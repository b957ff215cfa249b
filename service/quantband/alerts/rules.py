"""What to alert on. Times are in seconds."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, Literal, NamedTuple, Self

from quantband.series.profile import Profile, Profiles
from quantband.series.roles import Roles
from quantband.series.selector import Selector
from quantband.spelling.durations import format_duration
from quantband.spelling.quantities import Amount, with_unit
from quantband.spelling.units import SECONDS, unit_in_name

DAY = 86_400.0
FEWEST_SERIES = 100

Direction = Literal["up", "down", "both"]
MOST_ERROR_RATE = 0.05
SIGNS: dict[Direction, tuple[int, ...]] = {"up": (1,), "down": (-1,), "both": (1, -1)}


@dataclass(frozen=True, slots=True, kw_only=True)
class Rule:
    """What all kinds of rule have."""

    kind: ClassVar[str]
    """What its alerts give as theirs."""
    counts_requests: ClassVar[bool] = False
    """Whether it is about all requests, however they end. It then watches no series of just one outcome."""
    name: str
    match: Selector | None = None
    """None matches every series."""
    by: tuple[str, ...] | None = None
    """Watch the pool of each metric's series that share these labels, rather than each series."""
    watches_default_pools: bool = False
    """Whether it watches the default pool of each series that it matches, beside the series."""
    is_of_failures: bool = False
    """Set for a series whose labels say that it failed. Who puts a limit on that means their latency."""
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
    unit: str | None = None
    """That of the series, in a rule that has been put in it."""
    assumes_unit: bool = False
    """Whether its durations were put in milliseconds only because the series has no unit of time."""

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
        return min(self.errors_a_second(tests_per_window, stored_series) * width, MOST_ERROR_RATE)

    def errors_a_second(self, tests_per_window: int, stored_series: int) -> float:
        series = self.series or 10 ** math.ceil(math.log10(max(stored_series, FEWEST_SERIES)))
        return self.false_alerts_per_day / series / DAY / tests_per_window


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
    """Fires when the error budget of "a share `levels[0]` is good over `period`" burns too fast."""

    kind = "slo"
    counts_requests = True
    limit: float = math.inf
    """A request beyond it is bad. With none, the objective is only that requests succeed."""
    limit_is_seconds: bool = False
    """Whether `limit` is a duration, which is still to be put in the unit of a series."""
    failures: Literal["bad", "ignored", "by_duration"] = "bad"
    """What a failed request is: a bad one, none at all, or one like any other."""
    period: float = 30 * DAY
    is_monthly: bool = False
    """Whether the budget starts again with each calendar month. `period` then only sets the burn rates."""
    timezone: str = "UTC"
    """That of its days and months."""
    burns: tuple[Burn, ...] = PAGING_BURNS
    reports_budget: bool = True

    @property
    def has_durations(self) -> bool:
        return self.limit_is_seconds

    def in_unit(self, unit: str | None) -> Self:
        return replace(self, limit=Amount(self.limit, True).in_unit(unit), limit_is_seconds=False)

    def in_words(self) -> str:
        """
        >>> ObjectiveRule(name="r", levels=(0.99,), limit=0.3, unit="s", is_monthly=True).in_words()
        '99% under 0.3 s over calendar month in UTC'
        """
        unit = "ms" if self.assumes_unit else self.unit
        good = f"under {with_unit(self.limit, unit)}" if math.isfinite(self.limit) else "succeed"
        period = f"calendar month in {self.timezone}" if self.is_monthly else format_duration(self.period)
        return f"{100 * self.levels[0]:.12g}% {good} over {period}"


@dataclass(frozen=True, slots=True, kw_only=True)
class FailureRule(Rule):
    """Fires when the share of requests that fail is surely over what is usual, by more than a tolerance."""

    kind = "failures"
    counts_requests = True
    tolerance: float = 1.0
    """The rise in the odds of failure that does not matter."""
    min_change: float = 0.005
    """The same, as a share of all requests. The larger of the two applies."""
    min_windows: int = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class SilenceRule(Rule):
    """Fires when steady traffic surely stops, or collapses."""

    kind = "silence"
    counts_requests = True
    tolerance: float = 0.95
    """The share of the usual traffic that may go. The default leaves room for a twentyfold fall at night."""


Rules = Sequence[Rule]
DEFAULT_RULE = BaselineRule(name="baseline", watches_default_pools=True)
DEFAULT_RULES = (
    DEFAULT_RULE,
    FailureRule(name="failures", watches_default_pools=True),
    SilenceRule(name="silence", watches_default_pools=True),
)


@dataclass(frozen=True, eq=False)
class RuleSet:
    """Every rule. All that match a series apply to it, or to its pool."""

    rules: tuple[Rule, ...] = DEFAULT_RULES
    unit_of: Callable[[str], str | None] = unit_in_name
    """Gives the unit of a series or pool. It is asked only for SLOs, and rules that hold durations."""
    roles: Roles = field(default_factory=Roles)
    pools_joined: Callable[[str], Collection[str]] = lambda series: ()
    """The `PoolKey.rule` of each pool that a series is in, if only for the sake of a sibling that failed."""

    def matching(self, series: str) -> tuple[Rule, ...]:
        """The rules that watch this series by itself."""
        alone = _watching(self, series).alone
        # One that is pooled with its failures sees only a part of its requests, and leaves those to the pool.
        if joined := self.pools_joined(series):
            alone = tuple(
                rule
                for rule in alone
                if not (rule.counts_requests and ("" if rule.watches_default_pools else rule.name) in joined)
            )
        return tuple(self.for_series(rule, series) for rule in alone)

    def pooling(self, series: str) -> tuple[Rule, ...]:
        """The rules that watch it in a pool of their own: by their `by`, or else with its other outcomes."""
        return _watching(self, series).pooled

    def in_default_pool(self, series: str) -> tuple[Rule, ...]:
        return _watching(self, series).by_default

    def for_series(self, rule: Rule, series: str) -> Rule:
        """The rule with its durations in the unit of a series or pool."""
        return _in_unit(rule, self.unit_of(series)) if rule.has_durations or rule.kind == "slo" else rule

    def counting(self, profiles: Profiles) -> Profiles:
        """The profiles with what objectives need: exact counts, and a history as long as their periods."""
        if not any(isinstance(rule, ObjectiveRule) for rule in self.rules):
            return profiles

        def profile_of(series: str) -> Profile:
            watching = _watching(self, series)
            own = (rule for rule in (*watching.alone, *watching.pooled) if isinstance(rule, ObjectiveRule))
            rules = tuple(rule for rule in own if rule.reports_budget)
            return _counting(profiles(series), rules, self.unit_of(series)) if rules else profiles(series)

        return profile_of


@lru_cache(maxsize=1024)
def _counting(profile: Profile, rules: tuple[ObjectiveRule, ...], unit: str | None) -> Profile:
    longest = max(rule.period for rule in rules) + 2 * DAY
    return replace(
        profile,
        limits=tuple(sorted({Amount(rule.limit, rule.limit_is_seconds).in_unit(unit) for rule in rules})),
        zones=tuple(sorted({rule.timezone for rule in rules})),
        rollup_retention=profile.rollup_retention and max(profile.rollup_retention, longest),
    )


@lru_cache(maxsize=1024)
def _in_unit(rule: Rule, unit: str | None) -> Rule:
    if not rule.has_durations:
        return replace(rule, unit=unit)
    return replace(rule.in_unit(unit), unit=unit, assumes_unit=unit not in SECONDS)


class _Watching(NamedTuple):
    alone: tuple[Rule, ...]
    pooled: tuple[Rule, ...]
    by_default: tuple[Rule, ...]


@lru_cache(maxsize=1 << 16)
def _watching(rules: RuleSet, series: str) -> _Watching:
    found = [rule for rule in rules.rules if rule.match is None or rule.match.matches(series)]
    # Whoever asks for one alert a pool does not want one for each member too.
    replaced = {rule.kind for rule in found if rule.by is not None}
    found = [rule for rule in found if not (rule.kind in replaced and rule in DEFAULT_RULES)]
    roles, alone, pooled, by_default = rules.roles, list[Rule](), list[Rule](), list[Rule]()
    has_pool, failed = roles.pool_of(series) is not None, roles.has_failed(series)
    for rule in found:
        if rule.watches_default_pools and rule.counts_requests:
            (by_default if has_pool else alone).append(rule)
        elif rule.watches_default_pools:
            alone += [rule] * (not failed)
            by_default += [rule] * roles.comes_and_goes(series)
        elif rule.by is not None or (rule.counts_requests and failed is not None):
            pooled.append(rule)
        else:
            alone.append(replace(rule, is_of_failures=True) if failed else rule)
    return _Watching(tuple(alone), tuple(pooled), tuple(by_default))
