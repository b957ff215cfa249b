"""What the dashboard needs beyond the public routes. These answers may change with any release."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request

from quantband.alerts.memory import Event
from quantband.alerts.report import event_body
from quantband.alerts.rules import SilenceRule
from quantband.api.dependencies import SeriesName, Service
from quantband.api.overview.causes import causes
from quantband.api.overview.fleet import Fleet, Group, Index
from quantband.api.overview.health import health
from quantband.api.overview.objectives import objectives
from quantband.api.overview.rows import REQUESTS
from quantband.api.overview.states import context_of, worst
from quantband.api.overview.subjects import facts, oldest, pool_link
from quantband.api.overview.table import Table
from quantband.api.problems import Problem
from quantband.series.name import InvalidName, canonical
from quantband.series.selector import InvalidSelector, Selector, selector_text
from quantband.stats.inference.panel import METRIC

router = APIRouter(prefix="/dashboard", include_in_schema=False)

_EVENTS, _SUGGESTED = 6, 20

Text = Annotated[str, Query(max_length=4096)]
Page = Annotated[int, Query(ge=1)]


def _index(service: Service, request: Request) -> Index:
    names, state = service.store.catalog.names(), request.app.state
    index: Index | None = getattr(state, "index", None)
    if index is None or index.names is not names:
        index = state.index = Index(names)
    return index


CurrentIndex = Annotated[Index, Depends(_index)]


def _fleet(service: Service, index: CurrentIndex) -> Fleet:
    return Fleet(service, index)


CurrentFleet = Annotated[Fleet, Depends(_fleet)]


async def _table(request: Request) -> Table:
    state = request.app.state
    table: Table = getattr(state, "table", None) or Table()
    state.table = table
    return table


Rows = Annotated[Table, Depends(_table)]


@router.get("/overview")
def overview(
    fleet: CurrentFleet, table: Rows, request: Request, search: Text = "", page: Page = 1
) -> dict[str, Any]:
    """The causes of the alerts, and a page of metrics, or of the series that `search` finds."""
    index, store = fleet.index, fleet.service.store
    groups = {name: [name] for name in _searched(index.names, search)} if search else index.by_metric
    gone = (
        _gone(fleet, fleet.groups([[name for name in groups if fleet.is_member(name)]])[0]) if search else ()
    )
    body = table.page(fleet, sorted(groups, key=lambda key: (key in gone, key)), groups, page)
    for row in body["rows"]:
        metric, labels = index.parts[row["key"]] if search else (row["key"], {})
        row |= {"metric": metric, "labels": labels, "match": selector_text(metric, {})}
    found, unlisted = ([], 0) if search else causes(fleet, request.app.state.explainer)
    events = store.alerts.history(-math.inf, math.inf, _EVENTS)
    return body | {
        "total": len(index.names),
        "firing": sum(own.fires for own in fleet.raised),
        "causes": found,
        "unlisted": unlisted,
        "objectives": objectives(fleet, () if search else index.names),
        "events": [_event(fleet, own) for own in events],
        "health": health(fleet.service),
    }


@router.get("/metric")
def metric(fleet: CurrentFleet, table: Rows, match: Text, by: Text = "", page: Page = 1) -> dict[str, Any]:
    """The series that a selector matches, split by a label: by default, the one with the fewest values."""
    index, selector, service = fleet.index, Selector.parse(match), fleet.service
    names = [name for name, parts in index.parts.items() if selector.matches_parts(*parts)]
    if not names:
        raise Problem(404, f"no series matches {match[:300]}")
    (group,) = fleet.groups([names])
    gone = _gone(fleet, group)
    labelled = [{METRIC: index.parts[name][0], **index.parts[name][1]} for name in names]
    values = {key: {labels.get(key, "") for labels in labelled} for key in set().union(*labelled)}
    present = [labels for name, labels in zip(names, labelled, strict=True) if name not in gone]
    running = {key: len({labels.get(key, "") for labels in present}) for key in values}
    splits = sorted(
        (key for key in values if len(values[key]) > 1),
        key=lambda key: (key != METRIC, running[key] < 2, running[key], key),
    )
    by = by if by in splits else next(iter(splits), METRIC)
    groups = defaultdict(list)
    for name, labels in zip(names, labelled, strict=True):
        groups[labels.get(by, "")].append(name)
    keys = sorted(groups, key=lambda key: (gone.issuperset(groups[key]), key))
    body, shared = table.page(fleet, keys, groups, page), index.shared_labels(names)
    together = table.row(fleet, group)
    pools = [key for key in sorted(group.pools) if len(fleet.members_in(key)) == len(names)]
    for row in body["rows"]:
        row["match"] = selector.of_metric(row["key"]) if by == METRIC else selector.with_label(by, row["key"])
    metrics, units = sorted(values[METRIC]), {row.get("unit") for row in body["rows"]}
    # A pod that has left is quiet, which is no news of the whole.
    words = [together["word"], *(row["word"] for row in body["rows"] if row["word"] != "Quiet")]
    return body | {
        **{key: together.get(key) for key in REQUESTS},
        "metric": metrics[0] if len(metrics) == 1 else match,
        "whole": selector_text(metrics[0], {}) if len(metrics) == 1 else None,
        "labels": shared,
        "word": worst(words),
        "count": group.running,
        "too_many": len(group.members.current) > service.limits.query_series,
        "pool": pool_link(fleet, pools[0]) if pools and not fleet.match_for(pools[0]) else None,
        "unit": units.pop() if len(units) == 1 else None,
        "width": service.store.options.profiles(names[0]).window,
        "oldest": oldest(group.members),
        "newest": max((row.get("newest", 0) for row in (together, *body["rows"])), default=0),
        "by": by,
        "splits": [{"label": key, "values": running[key]} for key in splits],
        "since": min((own.alert.since for own in fleet.raised_among(group) if not own.stale), default=None),
        "objectives": objectives(fleet, names),
    }


@router.get("/series/{series:name}")
def about(fleet: CurrentFleet, request: Request, series: SeriesName) -> dict[str, Any]:
    """A series, or else a pool."""
    return facts(fleet, fleet.service.queries.select(series), request.app.state.explainer)


@router.get("/names")
def names(index: CurrentIndex, search: Text = "") -> dict[str, Any]:
    """Metrics and series to suggest, and whether the text is to be read as a selector."""
    is_series, matches = False, False
    with suppress(InvalidName):
        is_series = canonical(search) in index.parts
    with suppress(InvalidSelector):
        selector = Selector.parse(search)
        matches = not is_series and any(selector.matches_parts(*parts) for parts in index.parts.values())
    metrics = [selector_text(own, {}) for own, members in index.by_metric.items() if len(members) > 1]
    found = [*_searched(metrics, search), *_searched(index.names, search)[:_SUGGESTED]]
    return {"names": found[:_SUGGESTED], "is_selector": matches}


def _gone(fleet: Fleet, group: Group) -> set[str]:
    """The members of default pools that have no values in the group's current window."""
    return set(filter(fleet.is_member, group.members.live.keys() - set(group.members.current)))


def _event(fleet: Fleet, event: Event) -> dict[str, Any]:
    # Only a pool's alert names members, and one of silence has none to name.
    key = fleet.key_of(event.series, event.alert.rule)
    is_silent = event.alert.kind == SilenceRule.kind and key in fleet.pools
    pool = key if event.alert.finding.members or is_silent else None
    return event_body(event) | context_of(fleet, event.series, event.alert.rule, pool)


def _searched(names: Sequence[str], search: str) -> Sequence[str]:
    """The names that hold every word, quotes aside, so that `region=eu` works; or that a selector matches."""
    found = names
    for word in set(search.lower().replace('"', "").split()):
        found = [name for name in found if word in name.lower().replace('"', "")]
    if not found:
        with suppress(InvalidSelector):
            return list(filter(Selector.parse(search).matches, names)) if set(search) & set("{*?") else []
    return found
