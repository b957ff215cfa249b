"""How many of a selection's requests failed, and how sure their share is."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quantband.alerts.failures import FailureMemory
from quantband.alerts.memory import Memory
from quantband.alerts.rules import FailureRule, Rules
from quantband.query.selection import Selection
from quantband.series.ranges import traffic_of
from quantband.series.view import Reading
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import Floats
from quantband.stats.spells import Scatter, share_band
from quantband.store.pools import PoolState


@dataclass(frozen=True, slots=True)
class FailedShare:
    count: float
    """The failed requests."""
    estimate: float
    lower: float
    upper: float
    worth: float
    """In independent requests."""

    def body(self) -> dict[str, float]:
        return {
            "count": whole(self.count),
            "estimate": self.estimate,
            "lower": self.lower,
            "upper": self.upper,
        }


def whole(requests: float) -> float:
    """A count of requests as JSON should have it."""
    return round(requests) if math.isclose(requests, round(requests)) else requests


def failed_share(
    windows: Sequence[WindowCurve],
    usual: Scatter | None = None,
    alpha: float = 0.05,
    *,
    measures: bool = True,
) -> FailedShare:
    """That of some windows, of one series or many. Spells are as in `usual`, and as it `measures` in them."""
    effect = (_scatter(windows) if measures else Scatter()).plus(usual or Scatter()).cautious_effect
    failures, worth = (
        sum(window.failures for window in windows),
        sum(window.count for window in windows) / effect,
    )
    share = min(failures / sum(window.requests for window in windows), 1.0)
    return FailedShare(failures, share, *share_band(share, worth, alpha), worth)


def _scatter(windows: Sequence[WindowCurve]) -> Scatter:
    counts = defaultdict[float, Floats](lambda: np.zeros(2))
    for window in windows:
        counts[window.start] += window.traffic.failed, window.count
    failed, values = np.array(list(counts.values())).T
    return Scatter.of(failed, values, traffic_of(windows).scatter)


def failures_of(selection: Selection, reading: Reading, alpha: float = 0.05) -> FailedShare | None:
    """None where outcomes are unknown."""
    if not (reading.whole.traffic.failed or selection.knows_outcomes):
        return None
    if reading.span.name != "all" or len(reading.windows) > 1:
        return failed_share(reading.windows, usual_scatter(selection), alpha)
    # The stream of all values has no times, so its spells are those of the history.
    return failed_share(reading.windows, _scatter(selection.every_window()), alpha, measures=False)


def usual_scatter(selection: Selection) -> Scatter | None:
    """What a rule on failures has learnt of a series or a pool."""
    store, members = selection.store, selection.members
    if members.pool:
        memory = PoolState.from_bytes(
            store.pools.stored([members.pool.key]).get(members.pool.key, b"")
        ).memory
    elif len(members.live) == 1 and members.front:
        memory = Memory.from_bytes(members.front[0].state.alerts)
    else:
        return None
    return usual_in(store.options.rules.rules, memory)


def usual_in(rules: Rules, memory: Memory) -> Scatter | None:
    own = (rule.name for rule in rules if isinstance(rule, FailureRule) and rule.name in memory.rules)
    return next((memory.read(rule, FailureMemory).usual.scatter for rule in own), None)
