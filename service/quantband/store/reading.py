"""Series as they are right now: the stored state with its tail folded in, in memory."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from quantband.fold.assigning import fold_totals, fold_windows
from quantband.fold.scraping.differencing import differences
from quantband.series.profile import Profiles
from quantband.series.records import NO_RECORDS, Records
from quantband.series.state import SeriesState
from quantband.series.stored import load_state
from quantband.series.streams import size_of
from quantband.series.view import SeriesView
from quantband.stats.errors import UnreadableState
from quantband.store.connection import Call, Connection, Script
from quantband.store.errors import UnreadableSeries
from quantband.store.keys import Keys, bucket_of

_READ = Script.load("read")


@dataclass(frozen=True, slots=True)
class Stored:
    """One series as it lay in Redis at one moment."""

    version: bytes
    state: bytes = b""
    tail: bytes = b""
    damage: str | None = None

    @property
    def revision(self) -> bytes:
        return self.version.partition(b":")[0]

    def load(self) -> tuple[SeriesState, Records]:
        """The state and the rows that it lacks. Raises UnreadableState."""
        if self.damage:
            raise UnreadableState(self.damage)
        if not self.state and (self.revision or not self.tail):
            raise UnreadableState("its state is missing")
        state = load_state(self.state) if self.state else SeriesState()
        return state, Records.from_bytes(self.tail) if self.tail else NO_RECORDS


class _Cached(NamedTuple):
    view: SeriesView
    weight: int


class Reader:
    """Thread-safe. An unchanged series costs one small round trip, thanks to a cache bounded in bytes."""

    def __init__(self, connection: Connection, keys: Keys, profiles: Profiles, cache_bytes: int) -> None:
        self._connection = connection
        self._keys = keys
        self._profiles = profiles
        self._cache: OrderedDict[str, _Cached] = OrderedDict()
        self._room = cache_bytes
        self._lock = threading.Lock()

    def view(self, name: str) -> SeriesView | None:
        """A series with every acknowledged value, or None if there is none. Raises UnreadableSeries."""
        return self.views([name]).get(name)

    def views(self, names: list[str]) -> dict[str, SeriesView]:
        """Those of some series that have values, in the order asked. Raises UnreadableSeries."""
        cached = {name: self._cache.get(name) for name in names}
        found = self.fetch({name: own.view.version if own else b"" for name, own in cached.items()})
        views = {}
        for name, own in cached.items():
            if stored := found.get(name):
                fresh = own if own and own.view.version == stored.version else self._weighed(name, stored)
                if fresh.view.state.has_values:
                    views[name] = fresh.view
                self._remember(fresh)
        return views

    def readable_views(self, names: Sequence[str]) -> list[SeriesView]:
        """Those of some series that have values and are not damaged, without touching the cache."""
        views = []
        for name, stored in self.fetch(dict.fromkeys(names, b"")).items():
            with suppress(UnreadableSeries):
                views.append(self.view_of(name, stored))
        return [view for view in views if view.state.has_values]

    def fetch(self, versions: Mapping[str, bytes]) -> dict[str, Stored]:
        """Read series, given the version of each that the caller has, or b"".

        One that has not changed comes with its version alone. One that does not exist is left out.
        """
        return self._fetch(versions, ())

    def changed(self, versions: Mapping[str, bytes], at_once: int) -> Iterator[dict[str, Stored]]:
        """`fetch` of those that have changed, a few at a time.

        The states come by plain commands, which cost Redis a third of what it takes to pass them through Lua.
        """
        heads = self._fetch(versions, ("without states",))
        names = [name for name, own in heads.items() if own.version != versions[name]]
        for first in range(0, len(names), at_once):
            found = {name: heads[name] for name in names[first : first + at_once]}
            sound = [name for name, own in found.items() if not own.damage]
            reads = [("HMGET", self._keys.series(name, "state"), "revision", "state") for name in sound]
            folded_since = {}
            for name, (revision, state) in zip(sound, self._connection.commands(reads), strict=True):
                if (revision or b"") == (head := found.pop(name)).revision:
                    found[name] = Stored(head.version, state or b"", head.tail)
                else:
                    folded_since[name] = b""
            yield found | self.fetch(folded_since)

    def _fetch(self, versions: Mapping[str, bytes], flags: Sequence[str]) -> dict[str, Stored]:
        groups = defaultdict(list)
        for name in versions:
            groups[bucket_of(name)].append(name)
        calls = [
            Call(
                _READ,
                [key for name in names for key in self._keys.several(name, ("state", "tail"))],
                [*[versions[name] for name in names], *flags],
            )
            for names in groups.values()
        ]
        return {
            name: Stored(b"?", damage=reply[1].decode()) if len(reply) == 2 else Stored(*reply)
            for names, replies in zip(groups.values(), self._connection.calls(calls), strict=True)
            for name, reply in zip(names, replies, strict=True)
            if reply
        }

    def view_of(self, name: str, stored: Stored) -> SeriesView:
        """Fold what `fetch` read, without touching the cache. Raises UnreadableSeries."""
        try:
            state, records = stored.load()
            if not (stored.tail or state.scraped):
                return SeriesView(name, state, stored.version)
            profile = self._profiles(name)
            state, rows = differences(state, records.observations(), profile.window, at_once=True)
            complete = partial(fold_totals, rows=rows, profile=profile)
            return SeriesView(name, fold_windows(state, rows, profile), stored.version, complete, rows)
        except UnreadableState as error:
            raise UnreadableSeries(name, error) from None

    def _weighed(self, name: str, stored: Stored) -> _Cached:
        """A view, and roughly what it takes once it has folded its `all` stream and worked out its curves."""
        view = self.view_of(name, stored)
        windows = [size_of(window.stream) for window in view.state.windows]
        streams = sum(windows) + max([size_of(view.state.all), *windows])
        return _Cached(view, 16_384 + 6 * streams + len(stored.tail))

    def _remember(self, entry: _Cached) -> None:
        with self._lock:
            if replaced := self._cache.pop(entry.view.name, None):
                self._room += replaced.weight
            self._cache[entry.view.name] = entry
            self._room -= entry.weight
            while self._room < 0 and self._cache:
                self._room += self._cache.popitem(last=False)[1].weight
