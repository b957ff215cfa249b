"""A line of a table: the state and the numbers of all the series in it that are running."""

import statistics
from collections.abc import Sequence
from itertools import chain

import numpy as np

from quantband.api.overview.fleet import Fleet, Group
from quantband.api.overview.requests import has_stopped
from quantband.api.overview.standing import Standing, standing
from quantband.api.overview.states import WORST_FIRST, Body, Latest, alerts_now, worst
from quantband.query.failures import failures_of
from quantband.query.limits import TooLarge
from quantband.query.selection import Selection
from quantband.series.ranges import in_steps
from quantband.series.report import finite, quantiles_body
from quantband.series.view import SeriesView
from quantband.stats.arrays import as_levels
from quantband.stats.errors import UnreadableState
from quantband.stats.rounding import limited_by_buckets
from quantband.stats.sample.curve import Curve

_LEVELS = as_levels([0.5, 0.99])
_TREND_WINDOWS = 30
_ALERTS_SENT = 4
REQUESTS = ("failures", "all_failed", "failing", "stopped", "quiet")
"""What `requests_of` gives."""


def row(fleet: Fleet, group: Group, figures: Body) -> Body:
    """A group's `figures`, with its alerts as they stand now."""
    alerts = alerts_now(fleet, fleet.raised_among(group))
    # As on its card, a pool's change leads: it is of the values that the row's numbers are of.
    alerts.sort(
        key=lambda own: (WORST_FIRST.index(own["word"]), not own["pool"], own["pool"] and own["objective"])
    )
    return figures | {
        "count": group.running,
        "series": group.names[0] if len(group.names) == 1 else None,
        "firing": len({own["series"] for own in alerts if own["word"] == "Firing" and not own["pool"]}),
        "alerts": alerts[:_ALERTS_SENT],
        "word": worst([figures["word"], *(alert["word"] for alert in alerts)]),
    }


def without_figures(reason: str) -> Body:
    return {"word": "No alert", "error": reason}


def figures_of(fleet: Fleet, group: Group) -> Body:
    """All that takes a read of each running series. None of it is ever of some of them alone."""
    try:
        if not (views := group.members.views(group.members.current)):
            if not any(own.has_values for own in group.members.live.values()):
                return {"word": "No requests", "error": "Its histogram has counted no request yet."}
            return {"word": "Unreadable", "error": "It was removed a moment ago, or cannot be read."}
        found = standing(fleet, views, group.pools)
        tests = (test for part in found.parts for test in part.tests)
        shift = next((test["new_normal"] for test in tests if "new_normal" in test), None)
        is_stale = all(fleet.now >= view.stale_at for view in views)
        word = "Stale" if is_stale else worst([own for own in found.words if own != "Stale"] or ["No alert"])
        is_off = word == "Deviating" or any(not own.stale for own in fleet.raised_among(group))
        numbers = _numbers(fleet, views, found.parts, is_off) | requests_of(fleet, views, found)
        if numbers["failing"] or numbers["quiet"]:
            # A pod that has gone has only its own baseline, by which one that was born slow is normal.
            least = np.inf if is_stale and not is_off else 1
            for own in numbers["quantiles"]:
                own["ratio"] = own["ratio"] if (own["ratio"] or 0) > least else None
        return numbers | {"word": word, "shift": shift}
    except TooLarge as error:
        return without_figures(f"There are no numbers, as {error}.")
    except UnreadableState as error:
        return {"word": "Unreadable", "error": str(error)}


def requests_of(fleet: Fleet, views: Sequence[SeriesView], found: Standing) -> Body:
    """How the current window's requests ended. While they fail or have stopped, being fast is no news."""
    reading = fleet.reading(views)
    failures = failures_of(fleet.service.queries.pool(views), reading)
    stopped = reading.stale or has_stopped(fleet.current(views), views, fleet.now)
    return {
        "failures": failures and failures.body(),
        "all_failed": not reading.whole.traffic.has_successes,
        "failing": "Failing" in found.words,
        "stopped": stopped,
        "quiet": stopped or "Quiet" in found.words,
    }


def quantiles_of(curve: Curve) -> list[Body]:
    """p50 and p99. `by_buckets` says that a band is as wide as it is for a histogram's buckets."""
    # The series' own grid gives the same band as its page does.
    curve = curve if np.isin(_LEVELS, curve.levels).all() else curve.at(_LEVELS)
    bands = curve.bands()
    limited = bands.levels[limited_by_buckets(curve, bands)].tolist() if curve.is_rounded else []
    rows = (own for own in quantiles_body(bands) if own["level"] in _LEVELS.tolist())
    return [own | {"by_buckets": own["level"] in limited} for own in rows]


def _numbers(fleet: Fleet, views: Sequence[SeriesView], parts: Sequence[Latest], is_off: bool) -> Body:
    window, newest = fleet.current(views), max(view.state.newest for view in views)
    rows = quantiles_of(window.curve)
    units = set(map(fleet.service.store.units.of, (view.name for view in views)))
    seconds = min(max(fleet.now, newest), window.end) - window.start
    return {
        "unit": units.pop() if len(units) == 1 else None,
        "quantiles": [own | {"ratio": _against_baselines(parts, own["level"] or 0, is_off)} for own in rows],
        "furthest": is_off and len(parts) > 1,
        "rate": window.requests / max(seconds, 1.0)
        if any(fleet.now < view.stale_at for view in views)
        else 0.0,
        "drifting": len(views) == 1 and window.curve.drifting,
        "width": max(view.state.width for view in views),
        "newest": newest,
    }


def _against_baselines(parts: Sequence[Latest], level: float, is_off: bool) -> float | None:
    """The middle part's ratio to its baseline; or, as that would hide what is wrong, the one furthest off."""
    ratios = [
        float(part.window.curve.at([level]).estimate[0]) / own["value"]
        for part in parts
        for test in part.baselines
        for own in test["expected"]
        if own["level"] == level and (own["value"] or 0) > 0
    ]
    if not ratios:
        return None
    return finite(max(ratios, key=lambda own: abs(own - 1)) if is_off else statistics.median(ratios))


def trend_of(group: Group) -> Body:
    """The start, p50 and p99 of the last windows, with the members that have gone since."""
    try:
        if not (front := max(group.members.front, key=lambda view: view.state.newest, default=None)):
            return {}
        longest = max(view.state.width for view in group.members.front)
        start = front.live[-1].end - _TREND_WINDOWS * front.state.width
        found = Selection("the row", group.members).between(start, np.inf, 0, ())
    except (TooLarge, UnreadableState):
        return {}
    windows = in_steps((own for own in chain(*found.values()) if own.end - own.start <= longest), 0)
    # The tail of a window that has only just opened would draw a dip that is not there.
    if len(windows) > 1 and windows[-1].count < windows[-2].count / 4:
        windows.pop()
    # So would the speed of failures, unless the row has nothing else.
    drawn = {own.start for own in windows if own.traffic.has_successes} or {own.start for own in windows}
    figures = (own.summary.quantiles(_LEVELS) if own.start in drawn else [np.nan] * 2 for own in windows)
    return {"trend": [[own.start, *map(finite, pair)] for own, pair in zip(windows, figures, strict=True)]}
