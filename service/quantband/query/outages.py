"""Whether more requests failed from some moment on, which ones, and the search for that moment."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri, rel_entr

from quantband.query.changes import ChangeOptions, reference_at, windows_of
from quantband.query.deploys import members_named
from quantband.query.failures import FailureChange, compare_failures, failed_until, other_outcomes
from quantband.query.selection import Selection, Windows, labels_of
from quantband.series.report import iso_time
from quantband.series.roles import Roles
from quantband.series.windows import WindowCurve
from quantband.spelling.durations import format_duration
from quantband.spelling.notices import collecting
from quantband.stats.arrays import Flags, Ints
from quantband.stats.spells import FAILURE_TOLERANCE

_NAMED = 3
_SETTLED = 3
"""The windows at the old share that end an outage."""
_TRIED = 20
"""Of the groups that look worst, so many are tested."""


class Place(NamedTuple):
    labels: dict[str, str]
    change: FailureChange

    @property
    def summary(self) -> str:
        subject = ", ".join(f"{key}={value}" for key, value in self.labels.items())
        return f"{subject} fails {self.change.shares}"


@dataclass(frozen=True, slots=True)
class FailureShift:
    """The failures of all the series on the two sides of a moment."""

    at: float
    change: FailureChange
    before: Sequence[WindowCurve]
    after: Sequence[WindowCurve]
    places: Sequence[Place] = ()
    """Where more fail, unless that is everywhere alike."""
    has_ended: bool = False
    is_mended: bool = False
    """Surely fewer fail since."""

    @property
    def end(self) -> float:
        return max(window.end for window in self.after)

    @property
    def sentence(self) -> str | None:
        """None if there is nothing to tell."""
        if not self.change.rise.is_suspect:
            return None
        start = min(window.start for window in self.after)
        text = (
            f"more requests {'failed' if self.change.is_more else 'may be failing'}: {self.change.shares} "
            f"before, over the {format_duration(round(self.end - start))} from {iso_time(start)}"
        )
        return "; ".join(
            [text + ", and then it ended" * self.has_ended, *(own.summary for own in self.places)]
        )


def failures_at(
    selection: Selection, at: float, query: ChangeOptions, *, by_labels: bool
) -> FailureShift | None:
    """None if outcomes are unknown, or a side has no window."""
    past, width = reference_at(selection, at, query, query.span), selection.width
    table = _table(selection, at - past, at + max(query.span, width + 1e-3), by_labels)
    if table and (widest := float((table.ends - table.starts).max())) > width:
        # Old windows are longer, and both sides reach as far as those of `change_at` do.
        past *= widest / width if query.before is None else 1
        table = _table(selection, at - past, at + max(query.span, widest + 1e-3), by_labels)
    if table is None:
        return None
    return table.shift(at, table.ends <= at, table.starts >= at, query.alpha)


def find_outage(selection: Selection, start: float, end: float, query: ChangeOptions) -> FailureShift | None:
    """The latest sure rise that shows from the start of some window in a range."""
    past = reference_at(selection, min(end, selection.newest), query, min(end, selection.newest) - start)
    table = _table(selection, start - past, end, by_labels=True)
    if table is None or not table.failed.any():
        return None
    slots, latest = np.arange(len(table.starts)), None
    ordinary, moments = np.ones(len(slots), np.bool_), np.flatnonzero(table.starts >= start)
    for slot in moments:
        at, alpha = float(table.starts[slot]), query.alpha / len(moments)
        before = ordinary & (table.ends <= at)
        before &= table.ends > table.ends[before].max(initial=at) - past
        after = (slots >= slot) & (table.starts < at + query.span)
        if not (ordinary[slot] and table.candidates(before, after, alpha).size):
            continue
        if not ((found := table.shift(at, before, after, alpha)) and found.change.is_more):
            continue
        first, stop = table.extent(found, ordinary, after)
        during = (first <= slots) & (slots < stop)
        own = table.shift(float(table.starts[first]), before & (slots < first), during, alpha)
        latest = own if own and own.change.is_more else found
        latest = replace(latest, has_ended=len(slots) - stop >= _SETTLED)
        ordinary[min(first, slot) : stop] = False
    return latest


def _table(selection: Selection, start: float, end: float, by_labels: bool) -> "_Table | None":
    store, members = selection.store, selection.members
    roles, chosen = store.options.rules.roles, [*members.live, *members.ended]
    if all(map(roles.has_failed, chosen)):
        # The question is about how long failures take.
        return None
    if others := other_outcomes(
        roles, chosen, {*store.catalog.names(), *store.catalog.ended()}, selection.name
    ):
        members = replace(members_named(members, sorted(chosen + others)), pool=members.pool)
        selection = replace(selection, members=members)
    if not selection.knows_outcomes:
        return None
    with collecting():
        found = {name: own for name, own in windows_of(selection, start, end).items() if own}
    return _Table(found, roles, by_labels) if found else None


class _Table:
    """Each series' windows by their time, and the groups of series that share a label's value."""

    def __init__(self, found: Windows, roles: Roles, by_labels: bool) -> None:
        spans = sorted({(window.start, window.end) for own in found.values() for window in own})
        self.starts, self.ends = np.array(spans).T
        slot_of = {span: slot for slot, span in enumerate(spans)}
        self._windows = [[(slot_of[w.start, w.end], w) for w in own] for own in found.values()]
        self.failed, self._counts = np.zeros((2, len(found), len(spans)))
        for row, own in enumerate(self._windows):
            for slot, window in own:
                self._counts[row, slot] += window.count
                self.failed[row, slot] += window.count * window.failures / window.requests
        self._roles = roles
        self._pools = np.unique([roles.pool_of(name) or name for name in found], return_inverse=True)[1]
        rows = defaultdict[tuple[tuple[str, str], ...], list[int]](list, {(): list(range(len(found)))})
        for row, name in enumerate(found if by_labels else ()):
            for label in labels_of(name).items():
                if roles.of(label[0]) != "outcome":
                    rows[(label,)].append(row)
        named = sorted((own for own in rows if not own or len(rows[own]) < len(found)), key=self._order)
        self._labels, self._rows = list(map(dict, named)), [np.array(rows[own]) for own in named]
        edges = np.cumsum([0, *map(len, self._rows)])
        self._members = sparse.csr_array((np.ones(edges[-1]), np.concatenate(self._rows), edges))

    def _order(self, labels: tuple[tuple[str, str], ...]) -> tuple[int, bool]:
        """Of groups with the same requests, a release says most, and a pod least."""
        if not labels:
            return 1, False
        key = labels[0][0]
        return {"release": 0, "instance": 3}.get(self._roles.of(key) or "", 2), "version" not in key.lower()

    def shift(self, at: float, before: Flags, after: Flags, alpha: float) -> FailureShift | None:
        if not (before.any() and after.any()):
            return None
        left, places = np.ones(len(self._windows), np.bool_), list[Place]()
        old, new = (self._read(np.flatnonzero(left), slots) for slots in (before, after))
        whole = compare_failures(old, new, -ndtri(alpha / 2))
        while len(places) < _NAMED and (found := self._worst(before, after, alpha, left)):
            group, change = found
            if not self._labels[group]:
                break
            places.append(Place(self._labels[group], change))
            left[self._rows[group]] = False
        if places:
            whole = replace(whole, rise=whole.rise._replace(verdict="more", is_suspect=True))
        is_mended = compare_failures(new, old, -ndtri(alpha / 2)).is_more and failed_until(old, at)
        return FailureShift(at, whole, old, new, places, is_mended=is_mended)

    def candidates(self, before: Flags, after: Flags, alpha: float, left: Flags | bool = True) -> Ints:
        """The groups that would surely fail more if there were no spells, the clearest first."""
        (bad, seen), (failed, count) = (
            [self._members @ (table[:, slots].sum(axis=1) * left) for table in (self.failed, self._counts)]
            for slots in (before, after)
        )
        usual = np.where(seen > 0, bad / np.maximum(seen, 1), bad.max() / max(seen.max(), 1))
        usual, share = usual.clip(FAILURE_TOLERANCE, 0.999), (failed / np.maximum(count, 1)).clip(0, 1)
        gain = 2 * count * (rel_entr(share, usual) + rel_entr(1 - share, 1 - usual)) * (share > usual)
        # A release that has all the requests is level with the whole, but for the past that each is held to.
        gain[(count == count.max()) & (gain > 0)] = gain[count == count.max()].max()
        order = np.argsort(-gain.round(6), kind="stable")[:_TRIED]
        return np.asarray(order[gain[order] > ndtri(alpha / 2) ** 2], np.int64)

    def _worst(
        self, before: Flags, after: Flags, alpha: float, left: Flags
    ) -> tuple[int, FailureChange] | None:
        for group in self.candidates(before, after, alpha, left):
            rows = self._rows[group][left[self._rows[group]]]
            # A new pod or release is held to the past of its pools.
            peers = np.flatnonzero(np.isin(self._pools, self._pools[rows]))
            if old := self._read(rows, before) or self._read(peers, before):
                share = alpha / 2 / (len(self._labels) if self._labels[group] else 1)
                if (change := compare_failures(old, self._read(rows, after), -ndtri(share))).is_more:
                    return int(group), change
        return None

    def _read(self, rows: Ints, slots: Flags) -> list[WindowCurve]:
        return [window for row in rows for slot, window in self._windows[row] if slots[slot]]

    def extent(self, found: FailureShift, ordinary: Flags, after: Flags) -> tuple[int, int]:
        """The first and the stop of the run of slots that is nearer to the new share than to the old."""
        labels, change = found.places[0] if found.places else Place({}, found.change)
        rows = self._rows[self._labels.index(labels)]
        middle = (change.old.estimate + change.new.estimate) / 2
        excess = (self.failed[rows] - middle * self._counts[rows]).sum(axis=0) * ordinary
        peak = int(np.where(after, excess, -math.inf).argmax())
        return peak - max(_reaches(excess[peak::-1].tolist())), peak + max(
            _reaches(excess[peak:].tolist())
        ) + 1


def _reaches(excess: Sequence[float]) -> Iterator[int]:
    """The places at which a running sum is at a new height, until it has not been for a while."""
    total, height, last = 0.0, -math.inf, 0
    for place, own in enumerate(excess):
        if place - last > _SETTLED:
            return
        if (total := total + own) > height:
            height, last = total, place
            yield place
