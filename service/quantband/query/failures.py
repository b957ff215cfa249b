"""How many of a selection's requests failed, and how sure their share is."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantband.alerts.failures import FailureMemory, evidence_in, percent
from quantband.alerts.memory import Memory
from quantband.alerts.rules import FailureRule, Rules
from quantband.query.selection import Selection, Windows
from quantband.series.name import parse_name
from quantband.series.ranges import traffic_of
from quantband.series.roles import Roles
from quantband.series.selector import InvalidSelector, Selector
from quantband.series.view import Reading
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import Floats
from quantband.stats.spells import FAILURE_TOLERANCE, Outcomes, Rise, Scatter, compare_shares, share_band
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
        evidence_in(windows) / effect,
    )
    share = min(failures / sum(window.requests for window in windows), 1.0)
    return FailedShare(failures, share, *share_band(share, worth, alpha), worth)


def _scatter(windows: Sequence[WindowCurve]) -> Scatter:
    counts = defaultdict[float, Floats](lambda: np.zeros(2))
    for window in windows:
        counts[window.start] += window.traffic.failed, window.count
    failed, values = np.array(list(counts.values())).T
    return Scatter.of(failed, values, traffic_of(windows).scatter)


@dataclass(frozen=True, slots=True)
class FailureChange:
    old: FailedShare
    new: FailedShare
    rise: Rise

    @property
    def is_more(self) -> bool:
        return self.rise.verdict == "more"

    @property
    def shares(self) -> str:
        return f"{percent(self.new.estimate)} of requests against {percent(self.old.estimate)}"

    def body(self) -> dict[str, Any]:
        verdict = {"verdict": self.rise.verdict, "suspect": self.rise.is_suspect}
        return verdict | {"old": self.old.body(), "new": self.new.body()}


def compare_failures(
    old: Sequence[WindowCurve],
    new: Sequence[WindowCurve],
    critical: float,
    tolerance: float = FAILURE_TOLERANCE,
) -> FailureChange:
    """Whether more of the new side's requests fail. Each side has at least one window."""
    shares = failed_share(old), failed_share(new)
    a, b = evidence_in(old), evidence_in(new)
    sides = Outcomes(shares[0].estimate, a, _scatter(old)), Outcomes(shares[1].estimate, b)
    return FailureChange(*shares, compare_shares(*sides, critical, tolerance))


def failed_until(windows: Sequence[WindowCurve], at: float) -> bool:
    """Whether their failures lasted up to a moment, so that what came then may be why fewer fail."""
    last = min(at, max(own.end for own in windows))
    latest = [own for own in windows if own.end > last - (own.end - own.start)]
    return failed_share(latest).estimate >= failed_share(windows).estimate / 2


def successes(found: Windows) -> Windows:
    """The windows that hold latency, without the series that have only failures."""
    kept = {name: [window for window in own if window.traffic.has_successes] for name, own in found.items()}
    return {name: own for name, own in kept.items() if own or not found[name]}


def source_of(roles: Roles, name: str) -> tuple[str, tuple[tuple[str, str], ...]]:
    """What the series of one source's outcomes have in common."""
    metric, labels = parse_name(name)
    return metric, tuple(label for label in labels.items() if roles.of(label[0]) != "outcome")


def other_outcomes(roles: Roles, chosen: Iterable[str], names: Iterable[str], text: str) -> list[str]:
    """The names that differ from a chosen one only in their outcome. A failed share needs them all.

    If `text` is a selector, also those that it would match if they had another series' outcome.
    """
    chosen = set(chosen)
    sources = {source_of(roles, name) for name in chosen}
    others = [name for name in names if name not in chosen]
    if text not in chosen and any(
        roles.of(word) == "outcome" for word in re.findall(r"([\w.:/-]+)\s*[=!]", text)
    ):
        fine = (name for name in (*chosen, *others) if roles.has_failed(name) is False)
        seen = {tuple(roles.labels(name, "outcome").items()) for name in fine}
        with suppress(InvalidSelector):
            selector = Selector.parse(text)
            for metric, labels in {source_of(roles, name) for name in others}:
                if any(selector.matches_parts(metric, dict(labels + own)) for own in seen):
                    sources.add((metric, labels))
    # Most names are ruled out by how they begin, which is far quicker than parsing them.
    starts = tuple({name.partition("{")[0] for name in chosen} | {metric for metric, _ in sources})
    return [name for name in others if name.startswith(starts) and source_of(roles, name) in sources]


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
