"""What the dashboard needs beyond the public routes. These answers may change with any release."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request

from quantband.alerts.pools import PoolKey
from quantband.api.dependencies import SeriesName, Service
from quantband.api.overview.causes import causes, heading
from quantband.api.overview.fleet import Fleet, Index
from quantband.api.overview.health import health
from quantband.api.overview.incidents import event_told, periods
from quantband.api.overview.metric import SplitQuery, metric_page
from quantband.api.overview.objectives import objectives
from quantband.api.overview.states import alerts_now
from quantband.api.overview.subjects import facts, pool_link
from quantband.api.overview.table import Table
from quantband.query.parameters import Time
from quantband.series.name import InvalidName, canonical, parse_name
from quantband.series.selector import InvalidSelector, Selector, selector_text

router = APIRouter(prefix="/dashboard", include_in_schema=False)

_EVENTS, _SUGGESTED, _POOLS = 30, 20, 10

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
    """The causes of the alerts, and a page of services, or of the series that `search` finds."""
    index, store = fleet.index, fleet.service.store
    services = {} if search else fleet.services()
    groups = {name: [name] for name in _searched(index.names, search)} if search else {}
    gone = fleet.gone(fleet.groups([list(filter(fleet.is_member, groups))])[0])
    groups |= {key: own.names for key, own in services.items()}
    body = table.page(fleet, sorted(groups, key=lambda key: (key in gone, key)), groups, page)
    for row in body["rows"]:
        metric, labels = index.parts[row["key"]] if search else services[row["key"]][:2]
        row |= {"metric": metric, "labels": labels, "match": selector_text(metric, {} if search else labels)}
    found, unlisted = ([], 0) if search else causes(fleet, request.app.state.explainer)
    events = store.alerts.history(-math.inf, math.inf, _EVENTS + 1)
    pools = _pools_found(fleet, search) if search else []
    return body | {
        "total": len(index.names),
        "firing": sum(own.fires for own in fleet.raised),
        "heading": heading(fleet),
        "pools": [pool_link(fleet, key) | {"count": len(fleet.members_in(key))} for key in pools[:_POOLS]],
        "more_pools": max(len(pools) - _POOLS, 0),
        "fault": None if groups else _fault_in(search),
        "causes": found,
        "unlisted": unlisted,
        "objectives": objectives(fleet, () if search else index.names),
        "events": [event_told(fleet, own) for own in events[-_EVENTS:]],
        "more_events": len(events) > _EVENTS,
        "health": health(fleet.service),
    }


@router.get("/metric")
def metric(fleet: CurrentFleet, table: Rows, query: Annotated[SplitQuery, Query()]) -> dict[str, Any]:
    return metric_page(fleet, table, query)


@router.get("/series/{series:name}")
def about(fleet: CurrentFleet, request: Request, series: SeriesName) -> dict[str, Any]:
    """A series, or else a pool."""
    return facts(fleet, fleet.service.queries.select(series), request.app.state.explainer)


@router.get("/alerts")
def alerts_of(fleet: CurrentFleet, series: Text = "") -> dict[str, Any]:
    """Those of a series or a pool as they stand now, the worst first."""
    return {"alerts": alerts_now(fleet, [own for own in fleet.raised if own.name == series])}


@router.get("/periods")
def clean_periods(
    fleet: CurrentFleet, at: Time, series: Text | None = None, match: Text | None = None
) -> dict[str, Any]:
    """What to compare, to see an incident against the time before it."""
    return periods(fleet, fleet.service.queries.select(series, match), at)


@router.get("/names")
def names(service: Service, index: CurrentIndex, search: Text = "") -> dict[str, Any]:
    """Metrics and series to suggest, and whether the text is to be read as a selector."""
    is_series, matches, pools = False, False, sorted({key.name for key in service.store.roster.pools()})
    ended = service.store.catalog.ended()
    with suppress(InvalidName):
        is_series = canonical(search) in index.parts or canonical(search) in ended
    with suppress(InvalidSelector):
        selector = Selector.parse(search)
        every = chain(index.parts.values(), map(parse_name, ended))
        matches = not is_series and any(selector.matches_parts(*parts) for parts in every)
    metrics = [selector_text(own, {}) for own, members in index.by_metric.items() if len(members) > 1]
    found = list(
        dict.fromkeys(name for own in (metrics, pools, index.names) for name in _searched(own, search))
    )
    return {"names": found[:_SUGGESTED], "is_selector": matches}


def _pools_found(fleet: Fleet, search: str) -> list[PoolKey]:
    """One of each name, with those that have alerts first."""
    alerting = {own.pool for own in fleet.raised}
    keys = sorted(filter(fleet.members_in, fleet.pools), key=lambda key: (key not in alerting, key))
    first = {key.name: key for key in reversed(keys)}
    return [first[name] for name in _searched(list(dict.fromkeys(key.name for key in keys)), search)]


def _fault_in(search: str) -> str | None:
    """Why something that looks like a selector is none."""
    try:
        Selector.parse(search if set(search) & set("{}~") else "*")
    except InvalidSelector as error:
        return str(error)
    return None


def _pairs(name: str) -> list[str]:
    return [f"{key}={value}".lower() for key, value in parse_name(name)[1].items()]


def _searched(names: Sequence[str], search: str) -> Sequence[str]:
    """The names that hold every word, quotes aside, so that `region=eu` works; or that a selector matches."""
    found = set(names)
    for word in set(search.lower().replace('"', "").split()):
        having = [name for name in names if word in name.lower().replace('"', "")]
        # Part of a value finds something only until the whole of one is typed.
        exact = [name for name in having if "=" in word and word in _pairs(name)]
        found.intersection_update(exact or having)
    if not found:
        with suppress(InvalidSelector):
            return list(filter(Selector.parse(search).matches, names)) if set(search) & set("{*?") else []
    return [name for name in names if name in found]
