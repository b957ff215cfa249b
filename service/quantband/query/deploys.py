"""Which deploys a pool has had: from when its members lived, and from the marks that were posted."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from quantband.alerts.pools import PoolKey
from quantband.query.members import Members
from quantband.query.queries import Queries
from quantband.query.selection import Selection
from quantband.series.name import series_name
from quantband.series.roles import Roles
from quantband.series.selector import Selector
from quantband.spelling.notices import warn
from quantband.store.rollouts import Mark
from quantband.store.roster import Lifetime

Labels = tuple[tuple[str, str], ...]

_GONE_WINDOWS = 2
"""A release has gone once it has sent nothing for so many windows."""
_REPEAT_SECONDS = 600.0


class Stint(NamedTuple):
    """A stretch of time in which a member sent values."""

    first: float
    last: float
    member: str
    instance: Labels
    release: Labels


@dataclass(frozen=True, slots=True)
class Deploy:
    at: float
    series: str
    """The name of the default pool; or, for a mark, that of a series which has none."""
    labels: Mapping[str, str]
    """The release's labels. A mark has only `name`."""
    is_rollback: bool = False
    previous: Mapping[str, str] = field(default_factory=dict)
    """The labels of the release that it is judged against."""
    is_marked: bool = False
    until: float = math.inf
    """When the next deploy of its kind began."""
    since: float = -math.inf
    """For a mark, when the one before it was."""
    width: float = 0.0
    """That of the pool's windows."""
    reached: float = -math.inf
    """The pool's newest time. It is infinite if every member has stopped."""
    old: Sequence[Stint] = field(default=(), repr=False, compare=False)
    new: Sequence[Stint] = field(default=(), repr=False, compare=False)
    """The two releases. For a mark, both are all that it matches."""

    @property
    def name(self) -> str:
        """Such as `version="1.6"`."""
        return self.labels["name"] if self.is_marked else release_name(self.labels)


def release_name(labels: Mapping[str, str]) -> str:
    return series_name("-", labels)[2:-1]


def deploys_of(selection: Selection, start: float, end: float) -> list[Deploy]:
    """Those in [start, end) of the default pools of a selection's members, oldest first.

    A pool's deploys do not depend on which of its members were selected.
    """
    store, members = selection.store, selection.members
    roles, pools, marks = store.options.rules.roles, store.roster.pools(), store.deploys.marks()
    marks = marks if any(start <= own.at < end for own in marks) else []
    groups: dict[str, list[str]] = {}
    for name in {*members.live, *members.ended}:
        key = next((key for key in store.roster.keys_of(name) if not key.rule), None)
        if key or marks:
            pool = pools.get(key or PoolKey(""))
            groups[key.name if key else name] = pool.members if pool else [name]
    members = members_named(members, [name for names in groups.values() for name in names])
    selectors = {mark.match: Selector.parse(mark.match) for mark in marks}
    found = []
    for series, names in groups.items():
        lives = [(name, members.live[name]) for name in names if name in members.live]
        lives += [(name, Lifetime.of_ended(members.ended[name])) for name in names if name in members.ended]
        if not (lives := [(name, own) for name, own in lives if math.isfinite(own.born)]):
            continue
        stints = sorted(stint_of(roles, name, own.born, min(own.watermark, own.end)) for name, own in lives)
        width = max((own.end, own.width) for _, own in lives)[1]
        reached = math.inf if all(own.has_stopped for _, own in lives) else max(own.last for own in stints)
        for deploys in (releases_in(series, stints, width), _marked(series, stints, marks, selectors)):
            found += [replace(own, width=width, reached=reached) for own in deploys if start <= own.at < end]
    return sorted(found, key=lambda own: (own.at, own.series, own.name))


def mark(queries: Queries, match: str, name: str, at: float | None) -> Mark:
    """Note a deploy that no label shows. Without a time it is now, unless it repeats one just made."""
    store, now = queries.store, queries.clock()
    if not any(map(Selector.parse(match).matches, store.catalog.names())):
        warn(f"No series matches {match[:300]} yet, so the mark shows nowhere until one does.")
    if at is None:
        same = (own.at for own in store.deploys.marks() if (own.match, own.name) == (match, name))
        at = next((own for own in same if 0 <= now - own <= _REPEAT_SECONDS), now)
    store.deploys.mark(own := Mark(at, match, name))
    return own


def members_named(known: Members, names: Sequence[str]) -> Members:
    """Some series, of which those that are not `known` are looked up."""
    store, others = known.store, [name for name in names if name not in known.live]
    live = {name: known.live[name] for name in names if name in known.live}
    live |= store.roster.lifetimes(store.catalog.among(others))
    every = store.catalog.ended()
    ended = {name: every[name] for name in names if name in every and known.now < every[name].gone_at}
    return Members(store, known.limits, known.now, live, ended)


def stint_of(roles: Roles, member: str, first: float, last: float) -> Stint:
    return Stint(float(first), float(max(first, last)), member, *_identity(roles, member))


@lru_cache(maxsize=1 << 15)
def _identity(roles: Roles, member: str) -> tuple[Labels, Labels]:
    return tuple(roles.labels(member, "instance").items()), tuple(roles.labels(member, "release").items())


@dataclass(slots=True)
class _Run:
    """A release, for as long as some member sent it with no long break."""

    release: Labels
    first: float
    last: float
    stints: list[Stint]

    def size(self, at: float, width: float) -> int:
        return len({own.instance for own in self.stints if own.first <= at <= own.last + width})


def releases_in(series: str, stints: Sequence[Stint], width: float) -> list[Deploy]:
    """The deploys that the release labels of a pool's stints show. Both are oldest first."""
    runs, deploys = _runs(stints, width), list[Deploy]()
    seen: dict[tuple[str, str], float] = {}
    for run in runs:
        seen |= {label: run.first for label in run.release if label not in seen}
    for at, old, new in _handovers(runs, width):
        labels, previous = dict(new.release), dict(old.release)
        returns = (
            seen[key, value] < seen[key, previous[key]] for key, value in new.release if key in previous
        )
        if deploys:
            deploys[-1] = replace(deploys[-1], until=at)
        deploys.append(Deploy(at, series, labels, any(returns), previous, old=old.stints, new=new.stints))
    return [own for own in deploys if own.labels]


def _runs(stints: Iterable[Stint], width: float) -> list[_Run]:
    runs, latest = list[_Run](), dict[Labels, _Run]()
    for stint in stints:
        run = latest.get(stint.release)
        if run is None or stint.first > run.last + width:
            runs.append(run := _Run(stint.release, stint.first, stint.last, []))
            latest[stint.release] = run
        run.last = max(run.last, stint.last)
        run.stints.append(stint)
    return runs


def _handovers(runs: Sequence[_Run], width: float) -> Iterator[tuple[float, _Run, _Run]]:
    """When the pool's newest release changed, from which, and to which."""
    running = [run for run in runs if run.first < runs[0].first + width]
    current, since = max(running, key=lambda run: run.last), runs[0].first
    for run in [*runs[len(running) :], None]:
        # A release that ends with no successor, while an earlier one goes on, was withdrawn.
        while run is None or current.last + width < run.first:
            end = current.last
            if not (left := [own for own in running if own.last > end + _GONE_WINDOWS * width]):
                break
            back = max(left, key=lambda own: (own.size(end, width), own.first))
            yield (since := max(_withdrawn_at(current, back, width), since)), current, back
            current = back
        if run is None:
            return
        running = [own for own in running if own.last + width >= run.first]
        if run.release != current.release:
            # A canary that is replaced by another was not what most requests got.
            sizes = [
                (own.size(run.first, width) * (1 + (own is current)), own) for own in (current, *running)
            ]
            yield (since := run.first), max(sizes, key=lambda own: own[0])[1], run
        running.append(current := run)


def _withdrawn_at(run: _Run, back: _Run, width: float) -> float:
    """When the first of a run's instances gave way to the earlier release; else, when the run ended."""
    ends: dict[Labels, float] = defaultdict(lambda: -math.inf)
    for own in run.stints:
        ends[own.instance] = max(ends[own.instance], own.last)
    grown = max({own.instance: own.first for own in reversed(run.stints)}.values())
    shrinks = min(end for end in ends.values() if end >= grown)
    births = {own.instance: own.first for own in reversed(back.stints)}
    replaced = [at for at in births.values() if at > max(grown, shrinks - width)]
    resumed = [ends[own.instance] for own in back.stints if grown <= ends[own.instance] < own.last]
    return min([run.last, *replaced, *resumed])


def _marked(
    series: str, stints: Sequence[Stint], marks: Sequence[Mark], selectors: Mapping[str, Selector]
) -> list[Deploy]:
    matched = {text: [s for s in stints if own.matches(s.member)] for text, own in selectors.items()}
    own = [mark for mark in marks if matched[mark.match]]
    times = sorted({mark.at for mark in own})
    before, after = (
        dict(zip(times, others, strict=False)) for others in ([-math.inf, *times], [*times[1:], math.inf])
    )
    deploys = {
        (at, name): Deploy(
            at,
            series,
            {"name": name},
            is_marked=True,
            since=before[at],
            until=after[at],
            old=matched[match],
            new=matched[match],
        )
        for at, match, name in own
    }
    return list(deploys.values())
