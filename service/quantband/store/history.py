"""Reading closed windows. A fold adds them, rolls them up, and drops those past the series' retention."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import msgspec

from quantband.series.history.ended import Ended
from quantband.series.history.keeping import Changes
from quantband.series.ranges import overlapping
from quantband.series.roles import Roles
from quantband.series.tiers import OWN, Extent, Holding, Stretch, tiling, widened
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.errors import UnreadableState
from quantband.store.connection import Command, Connection
from quantband.store.errors import UnreadableSeries
from quantband.store.keys import ENDED_KINDS, HISTORY_KINDS, Keys


@dataclass(frozen=True, slots=True)
class Member:
    """A history to read: that of a series as a view saw it, that of an ended one, or that of a pool."""

    name: str
    holding: Holding
    width: float
    view: SeriesView | None = None
    tiers: Sequence[bytes] = ()
    """The keys of a pool's."""
    after: float = -math.inf
    """The windows that start before this are read from its pool instead."""

    @classmethod
    def live(cls, view: SeriesView) -> Self:
        return cls(view.name, view.state.holding, view.state.width, view)

    @classmethod
    def ended(cls, name: str, ended: Ended, now: float) -> Self:
        return cls(name, ended.holding(now), ended.width)

    def without_roll_ups(self) -> Self:
        own = Extent(until=(self.holding.extent.until[OWN], -math.inf, -math.inf))
        return replace(self, holding=replace(self.holding, extent=own))


class History:
    """Thread-safe."""

    def __init__(self, connection: Connection, keys: Keys, roles: Roles) -> None:
        self._roles = roles
        self._connection = connection
        self._keys = keys

    def oldest_kept(self, members: Sequence[Member]) -> float:
        """Where the first window of any tier starts, closed or not."""
        tiers = [
            (self._key(member, tier), since)
            for member in members
            for tier, since in enumerate(member.holding.extent.since)
        ]
        return min(self._first(tiers), *(member.holding.extent.until[OWN] for member in members))

    def count(self, members: Sequence[Member], start: float, end: float, step: float) -> int:
        """About how many closed windows `read` would read."""
        start, end = widened([member.holding for member in members], start, end)
        reads = [
            ("ZCOUNT", self._key(member, stretch.tier), *_places(stretch))
            for member in members
            for stretch in tiling(member.holding.extent, max(start, member.after), end, step)
        ]
        return int(sum(self._connection.commands(reads)))

    def read(
        self, members: Sequence[Member], start: float, end: float, step: float
    ) -> dict[str, list[WindowCurve]]:
        """Each member's windows, closed or not, that overlap [start, end), oldest first.

        See `tiling` for `step`. A window that closed after its view was read is taken from the view, and so
        counts once. Raises UnreadableSeries.
        """
        start, end = widened([member.holding for member in members], start, end)
        reads = [self._reads(member, max(start, member.after), end, step) for member in members]
        replies = iter(self._connection.commands([read for own in reads for read in own]))
        found: dict[str, list[WindowCurve]] = {}
        for member, own in zip(members, reads, strict=True):
            try:
                windows = [WindowCurve.from_bytes(stored) for _ in own for stored in next(replies)]
                windows += member.view.unclosed_within(start, end) if member.view else ()
            except UnreadableState as error:
                raise UnreadableSeries(member.name, error) from None
            windows = [window for window in windows if window.start >= member.after]
            if self._roles.has_failed(member.name):
                windows = [window.as_failed() for window in windows]
            # A name that ended and came back has two histories.
            windows = found.get(member.name, []) + overlapping(windows, start, end)
            if windows or member.view:
                found[member.name] = sorted(windows, key=lambda window: window.start)
        return found

    def _reads(self, member: Member, start: float, end: float, step: float) -> list[Command]:
        extent = member.holding.extent
        reads: list[Command] = [
            ("ZRANGEBYSCORE", self._key(member, stretch.tier), *_places(stretch))
            for stretch in tiling(extent, start, end, step)
        ]
        if member.after >= start:
            return reads
        # Windows are scored by their start, so the one that holds `start` needs a read of its own.
        before = f"({float(min(start, extent.until[OWN]))!r}", repr(extent.since[OWN])
        return [("ZREVRANGEBYSCORE", self._key(member, OWN), *before, "LIMIT", 0, 1), *reads]

    def _key(self, member: Member, tier: int) -> bytes:
        if member.tiers:
            return member.tiers[tier]
        return self._keys.series(member.name, (HISTORY_KINDS if member.view else ENDED_KINDS)[tier])

    def _first(self, tiers: Sequence[tuple[bytes, float]]) -> float:
        reads: list[Command] = [
            ("ZRANGEBYSCORE", key, repr(since), "+inf", "LIMIT", 0, 1) for key, since in tiers
        ]
        firsts = (stored for reply in self._connection.commands(reads) for stored in reply)
        return min((WindowCurve.span_of(stored)[0] for stored in firsts), default=math.inf)


@dataclass(frozen=True, slots=True)
class StoredHistory:
    """One series' windows by their places, for a fold: a `HistoryReader`."""

    connection: Connection
    keys: Keys
    name: str

    def within(self, tier: int, start: float, end: float) -> dict[float, bytes]:
        key = self.keys.series(self.name, HISTORY_KINDS[tier])
        return self._placed([("ZRANGEBYSCORE", key, *_places(Stretch(tier, start, end)), "WITHSCORES")])

    def beside(self, tier: int, start: float, end: float) -> dict[float, bytes]:
        key, one = self.keys.series(self.name, HISTORY_KINDS[tier]), ("WITHSCORES", "LIMIT", 0, 1)
        return self._placed(
            [
                ("ZREVRANGEBYSCORE", key, f"({float(start)!r}", "-inf", *one),
                ("ZRANGEBYSCORE", key, repr(float(end)), "+inf", *one),
            ]
        )

    def _placed(self, reads: Sequence[Command]) -> dict[float, bytes]:
        items = [item for reply in self.connection.commands(reads) for item in reply]
        return dict(zip(map(float, items[1::2]), items[::2], strict=True))


def as_text(data: bytes) -> msgspec.Raw:
    """Lua's MessagePack knows no bytes, and its texts may hold any."""
    return msgspec.Raw(b"\xdb" + len(data).to_bytes(4) + data)


def by_tier(windows: Changes) -> list[list[msgspec.Raw | str]]:
    """For each tier, the place and the bytes of each window in turn, for a script."""
    tiers: list[list[msgspec.Raw | str]] = [[] for _ in HISTORY_KINDS]
    for tier, place, data in sorted(windows):
        tiers[tier] += repr(float(place)), as_text(data)
    return tiers


def _places(stretch: Stretch) -> tuple[str, str]:
    return repr(float(stretch.start)), f"({float(stretch.end)!r}"
