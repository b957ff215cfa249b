"""What the dashboard needs beyond the public routes. These answers may change with any release.

A page reads only a few series of each line on it, so its cost hardly depends on how many there are.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request

from quantband.alerts.report import event_body
from quantband.api.dependencies import SeriesName, Service
from quantband.api.overview.causes import causes
from quantband.api.overview.fleet import Fleet, Index
from quantband.api.overview.health import health
from quantband.api.overview.objectives import objectives
from quantband.api.overview.rows import facts, group_row
from quantband.api.overview.states import context_of, worst
from quantband.api.problems import Problem
from quantband.series.name import InvalidName, canonical
from quantband.series.selector import InvalidSelector, Selector, selector_text
from quantband.stats.inference.panel import METRIC

router = APIRouter(prefix="/dashboard", include_in_schema=False)

PAGE = 25
READ_FOR_A_PAGE, _READ_FOR_A_ROW = 100, 24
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


@router.get("/overview")
def overview(fleet: CurrentFleet, request: Request, search: Text = "", page: Page = 1) -> dict[str, Any]:
    """The causes of the alerts, and a page of metrics, or of the series that `search` finds."""
    index, store = fleet.index, fleet.service.store
    groups = {name: [name] for name in _searched(index.names, search)} if search else index.by_metric
    body = _paged(fleet, groups, page)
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
        "events": [event_body(own) | context_of(fleet, own.series, own.alert.rule) for own in events],
        "health": health(fleet.service),
    }


@router.get("/metric")
def metric(fleet: CurrentFleet, match: Text, by: Text = "", page: Page = 1) -> dict[str, Any]:
    """The series that a selector matches, split by a label: by default, the one with the fewest values."""
    index, selector, service = fleet.index, Selector.parse(match), fleet.service
    names = [name for name, parts in index.parts.items() if selector.matches_parts(*parts)]
    if not names:
        raise Problem(404, f"no series matches {match[:300]}")
    labelled = [{METRIC: index.parts[name][0], **index.parts[name][1]} for name in names]
    values = {key: {labels.get(key, "") for labels in labelled} for key in set().union(*labelled)}
    splits = sorted(
        (key for key in values if len(values[key]) > 1),
        key=lambda key: (key != METRIC, len(values[key]), key),
    )
    by = by if by in splits else next(iter(splits), METRIC)
    groups = defaultdict(list)
    for name, labels in zip(names, labelled, strict=True):
        groups[labels.get(by, "")].append(name)
    body, shared = _paged(fleet, groups, page), index.shared_labels(names)
    for row in body["rows"]:
        row["match"] = selector.of_metric(row["key"]) if by == METRIC else selector.with_label(by, row["key"])
    metrics, units = sorted(values[METRIC]), {row.get("unit") for row in body["rows"]}
    return body | {
        "metric": metrics[0] if len(metrics) == 1 else match,
        "whole": selector_text(metrics[0], {}) if len(metrics) == 1 else None,
        "labels": shared,
        "word": worst([row["word"] for row in (group_row(fleet, names, 1), *body["rows"])]),
        "count": len(names),
        "too_many": len(names) > service.limits.query_series,
        "unit": units.pop() if len(units) == 1 else None,
        "width": service.store.options.profiles(names[0]).window,
        "oldest": min(
            (view.state.oldest for view in service.store.reader.readable_views(names[:1])), default=0
        ),
        "newest": max((row.get("newest", 0) for row in body["rows"]), default=0),
        "by": by,
        "splits": [{"label": key, "values": len(values[key])} for key in splits],
        "since": min((own.alert.since for own in fleet.raised_among(names) if not own.stale), default=None),
        "objectives": objectives(fleet, names),
    }


@router.get("/series/{series:name}")
def about(fleet: CurrentFleet, series: SeriesName) -> dict[str, Any]:
    (view,) = fleet.service.queries.named(series).views
    body = facts(fleet, view)
    has_siblings = len(fleet.index.by_metric.get(body["metric"], ())) > 1
    return body | {
        "now": fleet.now,
        "whole": selector_text(body["metric"], {}) if has_siblings else None,
        "conditional": bool(view.whole.conditional.stored),
        "covariate": fleet.service.store.options.profiles(view.name).covariate,
        "objectives": objectives(fleet, [view.name] if view.name in fleet.index.parts else []),
    }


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


def _paged(fleet: Fleet, groups: Mapping[str, list[str]], page: int) -> dict[str, Any]:
    """One page of rows, the most urgent first. A page past the end gives the last."""
    alerting = {name for raised in fleet.raised for name in fleet.members_of(raised)}
    urgent = {key: fleet.raised_among(own) for key, own in groups.items() if not alerting.isdisjoint(own)}
    first = sorted((key for key in urgent if urgent[key]), key=lambda key: urgent[key][0].urgency)
    keys = first + sorted(groups.keys() - set(first))
    pages = max(math.ceil(len(keys) / PAGE), 1)
    page = min(page, pages)
    keys = keys[(page - 1) * PAGE : page * PAGE]
    most = min(READ_FOR_A_PAGE // max(sum(len(groups[key]) > 1 for key in keys), 1), _READ_FOR_A_ROW)
    rows = [{"key": key} | group_row(fleet, groups[key], most) for key in keys]
    return {"now": fleet.now, "groups": len(groups), "page": page, "pages": pages, "rows": rows}


def _searched(names: Sequence[str], search: str) -> Sequence[str]:
    """The names that hold every word, quotes aside, so that `region=eu` works; or that a selector matches."""
    found = names
    for word in set(search.lower().replace('"', "").split()):
        found = [name for name in found if word in name.lower().replace('"', "")]
    if not found:
        with suppress(InvalidSelector):
            return list(filter(Selector.parse(search).matches, names)) if set(search) & set("{*?") else []
    return found
