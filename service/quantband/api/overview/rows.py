"""A line of a table: for one series, or for a group of them, of which only a few are read."""

import statistics
from collections.abc import Sequence
from itertools import chain

import numpy as np

from quantband.alerts.rules import BaselineRule, ObjectiveRule, Rule
from quantband.api.context import Context
from quantband.api.overview.fleet import Fleet
from quantband.api.overview.states import Body, Latest, alert_now, word_for, worst
from quantband.query.limits import TooLarge
from quantband.query.parameters import Period
from quantband.query.selection import Selection
from quantband.series.name import parse_name
from quantband.series.ranges import in_steps
from quantband.series.report import finite, quantiles_body
from quantband.series.view import SeriesView
from quantband.stats.arrays import as_levels
from quantband.stats.errors import UnreadableState

_LEVELS = as_levels([0.5, 0.99])
_TREND_WINDOWS = 30
_ALERTS_READ, _SHIFTED_READ = 4, 2


def facts(fleet: Fleet, view: SeriesView) -> Body:
    """What decides the form of a series' page."""
    store, latest = fleet.service.store, Latest.of_series(fleet, view)
    metric, labels = parse_name(view.name)
    alerts = [alert_now(fleet, raised, latest) for raised in fleet.of_series.get(view.name, ())]
    return {
        "series": view.name,
        "metric": metric,
        "labels": labels,
        "unit": store.units.of(view.name),
        "width": view.state.width,
        "oldest": view.state.oldest,
        "newest": view.state.newest,
        "rules": [_rule(rule) for rule in store.options.rules.matching(view.name)],
        "alerts": alerts,
        "word": word_for(fleet, view, alerts),
    }


def _rule(rule: Rule) -> Body:
    body = {"name": rule.name, "kind": rule.kind, "levels": rule.subject, "direction": rule.direction}
    if not isinstance(rule, BaselineRule):
        return body | {"objective": isinstance(rule, ObjectiveRule)}
    return body | {"tolerance": rule.tolerance, "min_windows": rule.min_windows, "days": rule.days}


def group_row(fleet: Fleet, names: Sequence[str], most: int) -> Body:
    """The numbers are those of `most` series at most, spread evenly over the names. The state is of all."""
    chosen = [names[at * len(names) // min(most, len(names))] for at in range(min(most, len(names)))]
    raised = fleet.raised_among(names)
    row: Body = {
        "count": len(names),
        "series": names[0] if len(names) == 1 else None,
        "firing": len({own.name for own in raised if own.fires and not own.is_pool}),
        "alerts": [alert_now(fleet, own) for own in raised[:_ALERTS_READ]],
    }
    try:
        views = _views(fleet.service, chosen, strictly=len(names) == 1)
        if not views:
            return row | {"word": "Unreadable", "error": "It was removed a moment ago, or cannot be read."}
        shifted = _views(fleet.service, sorted(fleet.shifted.intersection(names))[:_SHIFTED_READ])
        words = [alert["word"] for alert in row["alerts"]]
        words += [
            word_for(fleet, view, ()) for view in [*views, *shifted] if view.name not in fleet.of_series
        ]
        tests = (test for view in [*shifted, *views] for test in Latest.of_series(fleet, view).tests)
        shift = next((test["new_normal"] for test in tests if "new_normal" in test), None)
        return row | {"word": worst(words), "shift": shift} | _numbers(fleet, views, row["firing"] > 0)
    except UnreadableState as error:
        return row | {"word": "Unreadable", "error": str(error)}


def _views(service: Context, names: list[str], *, strictly: bool = False) -> list[SeriesView]:
    try:
        return list(service.store.reader.views(names).values())
    except UnreadableState:
        if strictly:
            raise
        return service.store.reader.readable_views(names)


def _numbers(fleet: Fleet, views: Sequence[SeriesView], fires: bool) -> Body:
    selection = fleet.service.queries.pool(views)
    reading = selection.read(Period.model_construct())
    # The series' own grid gives the same band as its page does.
    curve = reading.curve if np.isin(_LEVELS, reading.curve.levels).all() else reading.curve.at(_LEVELS)
    rows = [row for row in quantiles_body(curve.bands()) if row["level"] in _LEVELS.tolist()]
    latest = [Latest.of_series(fleet, view) for view in views]
    units = set(map(fleet.service.store.units.of, (view.name for view in views)))
    seconds = min(max(fleet.now, selection.newest), reading.span.end or 0) - (reading.span.start or 0)
    return {
        "read": len(views),
        "unit": units.pop() if len(units) == 1 else None,
        "quantiles": [row | {"ratio": _against_baselines(latest, row["level"] or 0, fires)} for row in rows],
        "rate": 0.0 if reading.stale else curve.count / max(seconds, 1.0),
        "drifting": len(views) == 1 and curve.drifting,
        "width": selection.width,
        "newest": selection.newest,
        "trend": _trend(selection),
    }


def _against_baselines(members: Sequence[Latest], level: float, fires: bool) -> float | None:
    """The middle member's ratio to its baseline; or, as that would hide an alert, the one furthest off."""
    ratios = [
        float(member.curve.at([level]).estimate[0]) / row["value"]
        for member in members
        for test in member.tests
        for row in test["expected"]
        if test["kind"] == "baseline" and row["level"] == level and (row["value"] or 0) > 0
    ]
    if not ratios:
        return None
    return finite(max(ratios, key=lambda own: abs(own - 1)) if fires else statistics.median(ratios))


def _trend(selection: Selection) -> list[list[float | None]]:
    """The start, p50 and p99 of the last windows."""
    start = max(view.live[-1].end - _TREND_WINDOWS * view.state.width for view in selection.views)
    try:
        windows = in_steps(chain(*selection.own_windows(start).values()), 0)
    except TooLarge:
        return []
    # The tail of a window that has only just opened would draw a dip that is not there.
    if len(windows) > 1 and windows[-1].curve.count < windows[-2].curve.count / 4:
        windows.pop()
    return [[window.start, *map(finite, window.summary.quantiles(_LEVELS))] for window in windows]
