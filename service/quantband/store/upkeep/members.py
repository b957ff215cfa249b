"""A pool's members, for one piece of work on it: when they lived, and their windows a stretch at a time."""

import dataclasses
import logging
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from quantband.alerts.pools import Pool
from quantband.series.records import Records
from quantband.series.state import SeriesState
from quantband.series.tiers import OWN, WIDTHS, down, retentions, up
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.errors import UnreadableState
from quantband.store.catalog import among
from quantband.store.errors import UnreadableSeries
from quantband.store.history import Member
from quantband.store.reading import Stored
from quantband.store.roster import Lifetime
from quantband.store.store import Store

log = logging.getLogger(__name__)

_WINDOWS_AT_ONCE = 5000
_MEMBERS_AT_ONCE = 200


class PoolMembers:
    def __init__(self, store: Store, pool: Pool, now: float) -> None:
        self._store, self._now, (every, ended) = store, now, store.catalog.listed()
        self.profile = store.options.profiles(pool.members[0])
        self.live = store.roster.lifetimes(among(every, pool.members))
        self.ended = {name: ended[name] for name in pool.members if name in ended}
        self._lifetimes = [*self.live.values(), *map(Lifetime.of_ended, self.ended.values())] or [Lifetime()]
        self._stored: dict[str, Stored] = {}
        self._whole: dict[str, SeriesView] = {}

    @property
    def oldest(self) -> float:
        return min(own.start for own in self._lifetimes)

    @property
    def newest(self) -> float:
        return max(own.watermark for own in self._lifetimes)

    @property
    def watermark(self) -> float:
        """How far the furthest has got. One that has stopped is past all its windows."""
        return max(
            own.end + self.profile.window if own.has_stopped else own.watermark for own in self._lifetimes
        )

    @property
    def delay(self) -> float:
        """How late the values of the last members to send come. Infinite if none of them was live."""
        recent = max(own.end for own in self._lifetimes) - self.profile.window
        delays = (own.delay for own in self._lifetimes if own.was_live and own.end >= recent)
        return max(delays, default=math.inf)

    def last_value(self) -> float:
        """The time of the newest value, be it folded or not."""
        last = self.within(max(own.end for own in self._lifetimes) - self.profile.window, math.inf)
        return max([self.newest, *(own.holding.newest for own in last)])

    def width(self, tier: int) -> float:
        return WIDTHS[tier] or self.profile.window

    def first_stretch(self, tier: int, start: float, end: float) -> tuple[float, float]:
        """The first part of a period in which they can have windows of a tier, and not too many to hold."""
        starts, ends = np.array([own[:2] for own in self._lifetimes]).T
        if tier == OWN:
            starts = np.maximum(starts, ends - retentions(self.profile)[OWN] - 2 * self.profile.window)
        width, later = self.width(tier), ends > start
        if (first := max(start, down(float(starts[later].min(initial=math.inf)), width))) >= end:
            return end, end

        def windows(length: float) -> float:
            overlaps = np.minimum(ends[later], first + length) - np.maximum(starts[later], first)
            return float(np.ceil(np.maximum(overlaps, 0) / width).sum())

        length = width
        while first + length < end and windows(2 * length) <= _WINDOWS_AT_ONCE:
            length *= 2
        return first, min(up(first + length, width), end)

    def within(self, start: float, end: float) -> list[Member]:
        """The histories that can have windows which start in a period. They may lack all that is later."""
        names = [name for name, own in self.live.items() if own.overlaps(start, end)]
        unread = {name: b"" for name in names if name not in self._stored}
        for found in self._store.reader.changed(unread, _MEMBERS_AT_ONCE):
            self._stored |= found
        views = (self._view(name, end) for name in names if name in self._stored)
        return [Member.live(view) for view in views if view and view.state.has_values] + [
            Member.ended(name, own, self._now)
            for name, own in self.ended.items()
            if Lifetime.of_ended(own).overlaps(start, end)
        ]

    def _view(self, name: str, end: float) -> SeriesView | None:
        """Spares the work of the values and windows that come after `end`. None for a damaged member."""
        if name in self._whole:
            return self._whole[name]
        stored = self._stored[name]
        try:
            state, tail = stored.load()
            if not _is_settled(state, tail, end):
                return self._whole.setdefault(name, self._store.reader.view_of(name, stored))
        except (UnreadableState, UnreadableSeries):
            return None
        needed = max(sum(window.start < end for window in state.windows), 1)
        return SeriesView(name, replace(state, windows=state.windows[:needed]), stored.version)

    def windows(
        self, members: Sequence[Member], tier: int, start: float, end: float
    ) -> dict[str, list[WindowCurve]]:
        """Those that start in a period and are no wider than a tier's. A damaged member is left out."""
        members = [
            dataclasses.replace(own.without_roll_ups(), after=start) if tier == OWN else own
            for own in members
        ]
        while True:
            try:
                found = self._store.history.read(members, start, end, WIDTHS[tier])
            except UnreadableSeries as error:
                log.error("%s; its pools go on without it", error)
                members = [own for own in members if own.name != error.series]
            else:
                return {name: [w for w in own if start <= w.start < end] for name, own in found.items()}


def _is_settled(state: SeriesState, tail: Records, end: float) -> bool:
    """Whether all of a tail lies in the watermark's window, and that begins no earlier than `end`."""
    if not state.windows or state.scraped or tail.scrapes is not None:
        return False
    last = state.windows[-1]
    is_within = (tail.times >= last.start) & (tail.times < last.end)
    return end <= last.start <= state.watermark and bool(is_within.all())
