"""Whether requests fail or have stopped just now.

A rule waits until it is sure, since it pages. These decide only that nothing is called sound meanwhile.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from quantband.alerts.rules import FailureRule
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve

_MOST_FAILED = 0.05
"""A larger share is never sound, even if it is usual."""
_FEWEST_FAILED, _FEWEST_MISSED = 5, 20
_COLLAPSED = 0.05
_ON_THEIR_WAY_SECONDS = 90.0
"""Exporters often send once a minute."""


def failed_share(window: WindowCurve) -> float:
    return window.failures / window.requests


def is_failing(window: WindowCurve, tests: Sequence[Mapping[str, Any]]) -> bool:
    """More than a few requests, or most of them, and more than the rules' `tests` allow."""
    allowed = [test["expected"][0]["upper"] for test in tests if test["kind"] == FailureRule.kind]
    is_many = window.traffic.failed >= min(_FEWEST_FAILED, window.count / 2)
    return is_many and failed_share(window) > min([_MOST_FAILED, *allowed])


def has_stopped(window: WindowCurve, views: Sequence[SeriesView], now: float) -> bool:
    """No value has come for a time in which many would have, at the rate of their current `window`."""
    newest, width = max(view.state.newest for view in views), max(view.state.width for view in views)
    missed = (now - newest) * window.count / max(newest - window.start, width)
    return now - newest > _grace(width) and missed >= _FEWEST_MISSED


def has_collapsed(live: Sequence[WindowCurve], usual_rate: float, now: float) -> bool:
    """Since the start of one of the `live` windows, a small part of the usual values has come."""
    for start, end in {(window.start, window.end) for window in live}:
        expected = usual_rate * (now - start - _grace(end - start))
        count = sum(window.count for window in live if window.start >= start)
        if expected >= _FEWEST_MISSED and count < _COLLAPSED * expected:
            return True
    return False


def _grace(width: float) -> float:
    return min(_ON_THEIR_WAY_SECONDS, 2 * width)
