"""A line of a table: the state and the numbers of all the series in it that are running."""

import statistics
from collections.abc import Sequence
from itertools import chain

import numpy as np

from quantband.api.overview.fleet import Fleet, Group
from quantband.api.overview.standing import standing
from quantband.api.overview.states import Body, Latest, alert_now, worst
from quantband.query.limits import TooLarge
from quantband.query.selection import NotFound, Selection
from quantband.series.ranges import in_steps
from quantband.series.report import finite, quantiles_body
from quantband.series.view import SeriesView
from quantband.stats.arrays import as_levels
from quantband.stats.errors import UnreadableState

_LEVELS = as_levels([0.5, 0.99])
_TREND_WINDOWS, _TREND_PARTS = 30, 100
"""A trend reads so many windows of each pool or other series, and is left out if those are more."""
_ALERTS_READ = 4


def row(fleet: Fleet, group: Group, figures: Body) -> Body:
    """A group's `figures`, with its alerts as they stand now."""
    raised = fleet.raised_among(group)
    alerts = [alert_now(fleet, own) for own in raised[:_ALERTS_READ]]
    return figures | {
        "count": group.running,
        "series": group.names[0] if len(group.names) == 1 else None,
        "firing": len({own.name for own in raised if own.fires and not own.is_pool}),
        "alerts": alerts,
        "word": worst([figures["word"], *(alert["word"] for alert in alerts)]),
    }


def without_figures(reason: str) -> Body:
    return {"word": "No alert", "error": reason}


def figures_of(fleet: Fleet, group: Group) -> Body:
    """All that takes a read of each running series. None of it is ever of some of them alone."""
    try:
        if not (views := group.members.views(group.members.current)):
            return {"word": "Unreadable", "error": "It was removed a moment ago, or cannot be read."}
        found = standing(fleet, views, group.pools)
        tests = (test for part in found.parts for test in part.tests)
        shift = next((test["new_normal"] for test in tests if "new_normal" in test), None)
        word = worst(["Stale", *found.words])
        is_off = word == "Deviating" or any(not own.stale for own in fleet.raised_among(group))
        numbers = _numbers(fleet, views, found.parts, is_off)
        return numbers | {"word": word, "shift": shift, "trend": _trend(fleet, group, views)}
    except TooLarge as error:
        return without_figures(f"There are no numbers, as {error}.")
    except UnreadableState as error:
        return {"word": "Unreadable", "error": str(error)}


def _numbers(fleet: Fleet, views: Sequence[SeriesView], parts: Sequence[Latest], is_off: bool) -> Body:
    window, newest = fleet.current(views), max(view.state.newest for view in views)
    # The series' own grid gives the same band as its page does.
    curve = window.curve if np.isin(_LEVELS, window.curve.levels).all() else window.curve.at(_LEVELS)
    rows = [own for own in quantiles_body(curve.bands()) if own["level"] in _LEVELS.tolist()]
    units = set(map(fleet.service.store.units.of, (view.name for view in views)))
    seconds = min(max(fleet.now, newest), window.end) - window.start
    return {
        "unit": units.pop() if len(units) == 1 else None,
        "quantiles": [own | {"ratio": _against_baselines(parts, own["level"] or 0, is_off)} for own in rows],
        "furthest": is_off and len(parts) > 1,
        "rate": curve.count / max(seconds, 1.0) if any(fleet.now < view.stale_at for view in views) else 0.0,
        "drifting": len(views) == 1 and curve.drifting,
        "width": max(view.state.width for view in views),
        "newest": newest,
    }


def _against_baselines(parts: Sequence[Latest], level: float, is_off: bool) -> float | None:
    """The middle part's ratio to its baseline; or, as that would hide what is wrong, the one furthest off."""
    ratios = [
        float(part.curve.at([level]).estimate[0]) / own["value"]
        for part in parts
        for test in part.baselines
        for own in test["expected"]
        if own["level"] == level and (own["value"] or 0) > 0
    ]
    if not ratios:
        return None
    return finite(max(ratios, key=lambda own: abs(own - 1)) if is_off else statistics.median(ratios))


def _trend(fleet: Fleet, group: Group, views: Sequence[SeriesView]) -> list[list[float | None]] | None:
    """The start, p50 and p99 of the last windows, with the members that have gone since."""
    keys_of = fleet.service.store.roster.keys_of
    pools = {key for key in group.pools if not key.rule}
    if len(pools) + sum(pools.isdisjoint(keys_of(view.name)) for view in views) > _TREND_PARTS:
        return None
    start = max(view.live[-1].end - _TREND_WINDOWS * view.state.width for view in views)
    longest = max(view.state.width for view in views)
    try:
        found = Selection("the row", group.members).between(start, np.inf, 0, ())
    except (TooLarge, NotFound):
        return None
    windows = in_steps((own for own in chain(*found.values()) if own.end - own.start <= longest), 0)
    # The tail of a window that has only just opened would draw a dip that is not there.
    if len(windows) > 1 and windows[-1].curve.count < windows[-2].curve.count / 4:
        windows.pop()
    return [[window.start, *map(finite, window.summary.quantiles(_LEVELS))] for window in windows]
