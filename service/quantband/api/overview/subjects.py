"""What decides the form of the page of a series or a pool."""

from quantband.alerts.pools import Pool, PoolKey
from quantband.alerts.rules import BaselineRule, ObjectiveRule, Rule
from quantband.api.overview.causes import Explainer, question_about
from quantband.api.overview.fleet import Fleet
from quantband.api.overview.incidents import incidents_of
from quantband.api.overview.objectives import objectives
from quantband.api.overview.rows import REQUESTS, figures_of, requests_of, row
from quantband.api.overview.standing import standing
from quantband.api.overview.states import Body, Latest, alert_now, alerts_now, latest_of_pool, word_for, worst
from quantband.query.members import Members
from quantband.query.selection import Selection
from quantband.series.name import parse_name
from quantband.series.selector import selector_text


def facts(fleet: Fleet, selection: Selection, explainer: Explainer) -> Body:
    name, pool = selection.name, selection.members.pool
    metric, labels = parse_name(name)
    has_siblings = any(own != name for own in fleet.index.by_metric.get(metric, ()))
    born, last = min(oldest(selection.members), selection.newest), selection.newest + selection.width
    if not selection.members.live:
        own = _of_ended(fleet, name)
    else:
        own = _of_pool(fleet, selection, pool, explainer) if pool else _of_series(fleet, selection)
    incidents = incidents_of(fleet, [], pools=fleet.keys_named(name)) if pool else incidents_of(fleet, [name])
    return own | {
        "series": name,
        "metric": metric,
        "labels": labels,
        "unit": fleet.service.store.units.of(name),
        "width": selection.width,
        "oldest": born,
        "newest": selection.newest,
        "now": fleet.now,
        # Its pool has had others before it came, and after it went.
        "incidents": [one.body(fleet) for one in incidents if one.name == name or one.overlaps(born, last)],
        "whole": selector_text(metric, {}) if has_siblings else None,
    }


def oldest(members: Members) -> float:
    born = [*(own.born for own in members.live.values()), *(own.oldest for own in members.ended.values())]
    return min([*born, members.now])


def pool_link(fleet: Fleet, key: PoolKey) -> Body:
    """A way to a pool, with its most urgent alert."""
    alerts = alerts_now(fleet, [own for own in fleet.raised if own.pool == key])
    return {"series": key.name, "match": fleet.match_for(key), "alert": alerts[0] if alerts else None}


def _of_ended(fleet: Fleet, name: str) -> Body:
    """Only its history is left."""
    keys = [key for key in fleet.service.store.roster.keys_of(name) if key in fleet.pools]
    pools = [pool_link(fleet, key) | {"is_member": True} for key in keys]
    return {"word": "Ended", "alerts": [], "pools": pools, "objectives": objectives(fleet, [])}


def _of_series(fleet: Fleet, selection: Selection) -> Body:
    store, (view,) = fleet.service.store, selection.views
    latest = Latest.of_series(fleet, view)
    alerts = [alert_now(fleet, raised, latest) for raised in fleet.of_series.get(view.name, ())]
    keys = [
        key for key in (*store.roster.keys_of(view.name), *fleet.keys_named(view.name)) if key in fleet.pools
    ]
    found = standing(fleet, [view], ())
    return requests_of(fleet, [view], found) | {
        "rules": list(map(_rule, store.options.rules.matching(view.name))),
        "alerts": alerts,
        "word": worst([word_for(fleet, view, alerts), *found.words]),
        "pools": [
            pool_link(fleet, key) | {"is_member": view.name in fleet.pools[key].members}
            for key in dict.fromkeys(keys)
        ],
        "conditional": bool(view.whole.conditional.stored),
        "covariate": store.options.profiles(view.name).covariate,
        "objectives": objectives(fleet, [view.name] if view.name in fleet.index.parts else []),
    }


def _of_pool(fleet: Fleet, selection: Selection, pool: Pool, explainer: Explainer) -> Body:
    """Several rules can each make a pool of one name. They share a page."""
    watching = fleet.rules_of(fleet.keys_named(pool.name))
    (group,) = fleet.groups([list(selection.members.live)])
    whole = row(fleet, group, figures_of(fleet, group))
    latest = {key: latest_of_pool(fleet, key) for key in watching}
    if pool.key in watching and "error" not in whole:
        views = group.members.views(group.members.current)
        latest[pool.key] = Latest.of_members(fleet, watching[pool.key], views, is_whole=True)
    alerts = alerts_now(fleet, [own for own in fleet.raised if own.pool in latest])
    of_members = [own for own in fleet.raised_among(group) if not own.is_pool]
    return {key: whole.get(key) for key in REQUESTS} | {
        "rules": [_rule(rule) for own in watching.values() for rule in own.rules],
        "tests": [test for own in latest.values() if own for test in own.tests],
        "alerts": alerts,
        "word": worst([whole["word"], *(alert["word"] for alert in alerts)]),
        "cause": explainer.sentences(
            [question_about(fleet, [own for own in fleet.raised if own.pool in latest])]
        )[0],
        "members": {
            "match": fleet.selector_of(pool.key),
            "running": group.running,
            "alerts": alerts_now(fleet, of_members)[:4],
            "more": max(len(of_members) - 4, 0),
            "alerting": len({own.name for own in of_members}),
        },
        "pools": [],
        "objectives": objectives(fleet, group.names),
    }


def _rule(rule: Rule) -> Body:
    body = {"name": rule.name, "kind": rule.kind, "levels": rule.subject, "direction": rule.direction}
    if not isinstance(rule, BaselineRule):
        return body | {"objective": isinstance(rule, ObjectiveRule)}
    return body | {"tolerance": rule.tolerance, "min_windows": rule.min_windows, "days": rule.days}
