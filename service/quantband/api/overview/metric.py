"""The page of a selector: its series together, and split by a label."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pydantic import Field

from quantband.api.overview.fleet import Fleet, Labels, common
from quantband.api.overview.incidents import incidents_of
from quantband.api.overview.objectives import objectives
from quantband.api.overview.ranged import split_over
from quantband.api.overview.rows import REQUESTS
from quantband.api.overview.states import Body, worst
from quantband.api.overview.subjects import oldest, pool_link
from quantband.api.overview.table import Table
from quantband.query.limits import TooLarge
from quantband.query.parameters import Period, Range
from quantband.query.selection import NotFound
from quantband.series.name import parse_name
from quantband.series.selector import Selector, selector_text
from quantband.stats.inference.panel import METRIC
from quantband.store.roster import Lifetime

_SHADED = 500
_RECENT_WINDOWS = 48
"""Those of a chart with no range chosen."""


class SplitQuery(Range):
    match: str = Field(max_length=4096)
    by: str = Field("", max_length=4096)
    page: int = Field(1, ge=1)


def metric_page(fleet: Fleet, table: Table, query: SplitQuery) -> Body:
    """Series that have ended count in a chosen range, and where no other is left. Raises NotFound."""
    match, selector, service = query.match, Selector.parse(query.match), fleet.service
    names = [name for name, parts in fleet.index.parts.items() if selector.matches_parts(*parts)]
    is_ranged = query.given or not names
    kept = fleet.ended.items() if is_ranged else ()
    ended = {name: own for name, own in kept if fleet.now < own.gone_at and selector.matches(name)}
    parts = {name: fleet.index.parts.get(name) or parse_name(name) for name in (*ended, *names)}
    if not (labelled := {name: {METRIC: metric, **labels} for name, (metric, labels) in parts.items()}):
        raise NotFound(f"no series matches {match[:300]}")
    (group,) = fleet.groups([names])
    together: Body = table.row(fleet, group) if names else {"word": "Ended"}
    lives = {name: Lifetime.of_ended(own) for name, own in ended.items()} | dict(group.members.live)
    width = service.store.options.profiles(next(iter(names or ended))).window
    shown = query if query.given else Range.model_construct(last=_RECENT_WINDOWS * width)
    newest = together.get("newest") or max(0, *(own.watermark for own in lives.values()))
    start, end = shown.bounds(fleet.now, newest or fleet.now)
    gone = {own for own in lives if not lives[own].overlaps(start, end)} if is_ranged else fleet.gone(group)
    splits = _splits(labelled, gone)
    by = query.by if query.by in splits else next(iter(splits), METRIC)
    groups = defaultdict(list)
    for name in names:
        groups[labelled[name].get(by, "")].append(name)
    keys = sorted(groups, key=lambda key: (gone.issuperset(groups[key]), key))
    body = table.page(fleet, keys, groups, query.page)
    # A pod that has left is quiet, which is no news of the whole.
    words = [together["word"], *(row["word"] for row in body["rows"] if row["word"] != "Quiet")]
    incidents = [own for own in incidents_of(fleet, labelled, start) if own.alert.began < end]
    if is_ranged and together["word"] != "No requests":
        period = Period.model_construct(last=shown.last, start=shown.start, end=shown.end)
        try:
            body = split_over(fleet, service.queries.select(match=match), by, period, incidents, query.page)
        except TooLarge as error:
            body["unranged"] = str(error)
    for row in body["rows"]:
        row["match"] = selector.of_metric(row["key"]) if by == METRIC else selector.with_label(by, row["key"])
    pools = [key for key in sorted(group.pools) if len(fleet.members_in(key)) == len(names)]
    shared, units = common(list(labelled.values())), set(map(service.store.units.of, labelled))
    metric = shared.pop(METRIC, None)
    # Of a pool with other members too, an alert says little of these.
    own = [one for one in incidents if not one.pool or one.pool in group.pools]
    return body | {
        "incidents": [one.body(fleet) for one in own[-_SHADED:]],
        **{key: together.get(key) for key in REQUESTS},
        "metric": metric or match,
        "whole": metric and selector_text(metric, {}),
        "labels": shared,
        "word": worst(words),
        "count": group.running,
        "too_many": len(group.members.current) > service.limits.query_series,
        "pool": pool_link(fleet, pools[0]) if pools and not fleet.match_for(pools[0]) else None,
        "unit": units.pop() if len(units) == 1 else None,
        "width": width,
        "oldest": oldest(replace(group.members, ended={**group.members.ended, **ended})),
        "newest": newest,
        "by": by,
        "splits": [{"label": key, "values": count} for key, count in splits.items()],
        "since": min((one.alert.since for one in fleet.raised_among(group) if one.fires), default=None),
        "objectives": objectives(fleet, names),
    }


def _splits(labelled: Mapping[str, Labels], gone: set[str]) -> dict[str, int]:
    """The labels that tell series apart, each with how many values are on show. The fewest come first."""

    def values(key: str, among: Sequence[Labels]) -> int:
        return len({labels.get(key, "") for labels in among})

    every, present = list(labelled.values()), [own for name, own in labelled.items() if name not in gone]
    counts = {key: values(key, present) for key in set[str]().union(*every) if values(key, every) > 1}
    return dict(sorted(counts.items(), key=lambda own: (own[0] != METRIC, own[1] < 2, own[1], own[0])))
