"""The objectives of some series and of their pools, with what is left of each one's error budget."""

import itertools
from collections.abc import Iterator, Sequence

from quantband.alerts.rules import ObjectiveRule
from quantband.api.overview.fleet import Fleet
from quantband.api.overview.states import Body, Latest
from quantband.series.name import parse_name

_READ, _SHOWN = 24, 8


def objectives(fleet: Fleet, names: Sequence[str]) -> Body:
    """Those with the least budget left, among the first few of each kind. Alerting ones are read first."""
    rules = fleet.service.store.options.rules.rules
    if not (own := [rule for rule in rules if isinstance(rule, ObjectiveRule) and rule.reports_budget]):
        return {"rows": [], "more": False}
    pooled, single = list(_of_pools(fleet, names, own)), list(_of_series(fleet, names, own))
    rows = sorted(pooled + single, key=lambda row: row["budget_left"]["estimate"])
    return {"rows": rows[:_SHOWN], "more": len(rows) > _SHOWN}


def _of_pools(fleet: Fleet, names: Sequence[str], rules: Sequence[ObjectiveRule]) -> Iterator[Body]:
    wanted, alerting, members = {rule.name for rule in rules}, {own.name for own in fleet.raised}, set(names)
    keys = sorted(
        (key for key in fleet.pools if key[1] in wanted), key=lambda key: (key[0] not in alerting, key)
    )
    own = (key for key in keys if not members.isdisjoint(fleet.pools[key].members))
    for key in itertools.islice(own, _READ):
        if latest := Latest.of_pool(fleet, key):
            yield from _rows(fleet, key.name, latest, fleet.match_for(key))


def _of_series(fleet: Fleet, names: Sequence[str], rules: Sequence[ObjectiveRule]) -> Iterator[Body]:
    if not (selectors := [rule.match for rule in rules if rule.by is None]):
        return
    own = (
        name
        for name in sorted(names, key=lambda name: name not in fleet.of_series)
        if any(match is None or match.matches_parts(*fleet.index.parts[name]) for match in selectors)
    )
    for view in fleet.service.store.reader.readable_views(list(itertools.islice(own, _READ))):
        if fleet.now < view.stale_at:
            yield from _rows(fleet, view.name, Latest.of_series(fleet, view), None)


def _rows(fleet: Fleet, name: str, latest: Latest, match: str | None) -> Iterator[Body]:
    metric, labels = parse_name(name)
    about = {"series": name, "metric": metric, "labels": labels, "match": match}
    for test in latest.tests:
        if "budget_left" in test:
            limit = {"limit": test["expected"][0]["value"], "unit": fleet.service.store.units.of(name)}
            yield (
                about
                | limit
                | {key: test[key] for key in ("name", "level", "state", "budget_left", "burn_rates")}
            )
