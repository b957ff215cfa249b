"""One window as a baseline rule reads it, lane by lane, and the evidence that it shows."""

import math
from dataclasses import dataclass
from functools import lru_cache

import msgspec
import numpy as np
from scipy.special import ndtri

from quantband.alerts.baseline import healthy
from quantband.alerts.baseline import scan as found
from quantband.alerts.baseline.lanes import read_lanes
from quantband.alerts.baseline.past import OWN_SLOPE, Past
from quantband.alerts.baseline.scale import scaled, unscaled
from quantband.alerts.baseline.scan import START
from quantband.alerts.baseline.seasons import HOUR
from quantband.alerts.rules import DAY, SIGNS, BaselineRule
from quantband.alerts.verdict import Expectation, Finding
from quantband.series.windows import AnyWindow
from quantband.stats.arrays import Floats

_TOLERANCE_ALPHA = 0.05
_TESTS_A_WINDOW = 5
"""The independent tests that a window's looks and stretches are worth together."""
_YOUNG_HOURS, _YOUNG_WINDOWS = 26, 24
_REACH = 0.4
"""The part of the way from a record to the critical value, were the tail normal, that a spike must go."""


def lanes_of(rule: BaselineRule) -> list[tuple[int, float]]:
    """Each lane's place among the rule's levels, and its sign."""
    return [(at, float(sign)) for sign in SIGNS[rule.direction] for at in range(len(rule.levels))]


@lru_cache(maxsize=256)
def _lane_table(levels: tuple[float, ...], signs: tuple[int, ...]) -> Floats:
    return np.array([(at, level, sign) for sign in signs for at, level in enumerate(levels)], np.float64)


@lru_cache(maxsize=4096)
def _critical_score(alpha: float) -> float:
    return -float(ndtri(alpha))


class LaneReading(msgspec.Struct, frozen=True):
    rule: BaselineRule
    read: Floats
    """See `past.VALUE`."""
    scans: Floats
    sparse: bool
    breach: bool

    @property
    def is_live(self) -> bool:
        return self.scans.item(0, found.LENGTH) > 0

    def expectation(self) -> Expectation:
        levels, direction = len(self.rule.levels), self.rule.direction
        signs = np.repeat(SIGNS[direction], levels)
        expected, edges = signs * self.scans[:, found.EXPECTED], signs * self.scans[:, found.EDGE]
        lower = np.full(levels, -np.inf) if direction == "up" else edges[-levels:]
        upper = np.full(levels, np.inf) if direction == "down" else edges[:levels]
        return Expectation(self.rule.levels, expected[:levels], lower, upper)


class LaneReader:
    """Reads windows for one rule."""

    def __init__(self, rule: BaselineRule, stored_series: int) -> None:
        self._rule, self._stored_series = rule, stored_series
        self._lanes = _lane_table(rule.levels, SIGNS[rule.direction])
        self._tolerances = float(rule.tolerance), float(rule.min_change), float(rule.variation)
        self._matters = _critical_score(_TOLERANCE_ALPHA / len(self._lanes))
        self._criticals: dict[float, float] = {}

    def critical(self, spacing: float) -> float:
        """The normal score at which a change is real, in windows that come so far apart."""
        if spacing not in self._criticals:
            alpha = self._rule.error_rate(spacing, _TESTS_A_WINDOW, self._stored_series)
            self._criticals[spacing] = _critical_score(alpha / len(self._lanes))
        return self._criticals[spacing]

    def read(self, window: AnyWindow, table: Floats, past: Past, fewest: int) -> LaneReading:
        """`table` has the healthy windows, of which a baseline takes at least `fewest`."""
        rule, last, start, lanes = self._rule, past.windows, window.start, len(self._lanes)
        # A series that leaves most windows empty has fewer chances of a false alert.
        gap = (last.item(-1, START) - last.item(0, START)) / (len(last) - 1) if len(last) > 1 else 0.0
        critical = self.critical(spacing := max(window.end - start, min(gap, HOUR)))
        rows, days = healthy.reference(rule, table, start)
        if rule.days and days < 2:
            rows, days = rows[:0], 1
        read, scans = np.empty((OWN_SLOPE + 1, lanes)), np.zeros((lanes, found.PEAK + 1))
        sparse, breach = read_lanes(
            window.summary.table,
            (float(start), float(window.end)),
            self._lanes,
            rows,
            (last, past.recent, past.traits, past.hours, past.records, past.hour),
            self._tolerances,
            (fewest, rule.windows, days),
            (critical, self._matters, _reach(past, critical, spacing)),
            read,
            scans,
        )
        return LaneReading(rule, read, scans, sparse, breach)


@dataclass(frozen=True, slots=True)
class Departure:
    """A lane's mean departure, with its standard error, on the scale of `unit`."""

    expected: float
    mean: float
    error: float
    unit: float

    def finding(
        self, level: float, sign: float, statistic: float, p_value: float, count: int, note: str
    ) -> Finding:
        centre = scaled(self.expected, self.unit) + self.mean
        low, estimate, high = sorted(
            sign * unscaled(centre + z * self.error, self.unit) for z in (-1.96, 0, 1.96)
        )
        return Finding(level, estimate, low, high, sign * self.expected, statistic, p_value, count, note)


def _reach(past: Past, critical: float, spacing: float) -> float:
    if len(past.hours) < _YOUNG_HOURS or (known := min(past.seen, 7 * DAY / spacing)) < _YOUNG_WINDOWS:
        return math.inf
    return _REACH * max(critical / _critical_score(1 / known) - 1, 0.0)
