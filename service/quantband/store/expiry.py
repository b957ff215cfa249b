"""Ends the series that nothing writes to any more. Their history stays, for the pools that they were in."""

import heapq
import itertools
import logging
import secrets
from collections.abc import Mapping

from msgspec.structs import replace

from quantband.series.history.ended import Ended
from quantband.series.history.keeping import Changes, finish
from quantband.series.profile import Profiles
from quantband.series.records import Records
from quantband.series.tiers import retentions
from quantband.stats.errors import UnreadableState
from quantband.store.alerts import farewells
from quantband.store.catalog import Catalog
from quantband.store.connection import Argument, Call, Connection, Script
from quantband.store.history import StoredHistory
from quantband.store.keys import BUCKETS, ENDED_KINDS, HISTORY_KINDS, Keys, bucket_of
from quantband.store.positions import Positions
from quantband.store.quota import Quota
from quantband.store.reading import Reader, Stored

log = logging.getLogger(__name__)

_RETIRE, _FORGET, _STOP = Script.load("retire"), Script.load("forget"), Script.load("stop")
_PER_BUCKET = 16
_OUTAGE = 0.75
"""The share of the idle time without a call of `run` that shows that the service was down."""
_LONGEST_WAIT = 7 * 86_400.0
"""For a partition that nobody reads, as one of a topic that is no longer used."""
_GRACE_SECONDS = 600
"""A tier outlasts the time at which readers take it to be gone, as their clocks may differ."""


class Expiry:
    """Any number of processes may run it at once."""

    def __init__(
        self,
        connection: Connection,
        keys: Keys,
        reader: Reader,
        positions: Positions,
        catalog: Catalog,
        quota: Quota,
        profiles: Profiles,
        most_ended: int,
    ) -> None:
        self._connection = connection
        self._keys = keys
        self._reader = reader
        self._positions = positions
        self._catalog = catalog
        self._quota = quota
        self._profiles = profiles
        self._most_ended = most_ended
        self._awake = keys.shared("awake")

    def run(self, idle_seconds: float, now: float) -> int:
        """End some of the idle series, and say how many. Call it at least four times in `idle_seconds`.

        A series is idle only for the time in which its values could have reached us.
        """
        self._forget(now)
        cutoff = self._cutoff(idle_seconds, now)
        if cutoff is None:
            return 0
        bounds = "-inf", repr(cutoff), "WITHSCORES", "LIMIT", 0, _PER_BUCKET
        reads = [("ZRANGEBYSCORE", self._keys.bucket(b, "index"), *bounds) for b in range(BUCKETS)]
        return sum(
            self.end(
                {name.decode(): float(at) for name, at in zip(reply[::2], reply[1::2], strict=True)}, now
            )
            for reply in filter(None, self._connection.commands(reads))
        )

    def end(self, written: Mapping[str, float], now: float, ages: Mapping[str, float] | None = None) -> int:
        """End the series whose last writes are still at some wall times, and say how many.

        Their histories count as that old, unless `ages` has the seconds.
        """
        found, earlier = (
            self._reader.fetch(dict.fromkeys(written, b"")),
            self._catalog.ended_among(list(written)),
        )
        events = dict(zip(written, farewells(self._connection, self._keys, list(written), now), strict=True))
        calls = [
            self._retire(
                name,
                found.get(name),
                at,
                min(at, now - ages[name]) if ages else at,
                now,
                earlier.get(name),
                events[name],
            )
            for name, at in written.items()
        ]
        if names := list(itertools.compress(written, self._connection.calls(calls))):
            self._quota.release(names)
            self._catalog.add_to_total("expired", len(names))
        return len(names)

    def stop(self, written: Mapping[str, float], now: float) -> None:
        """Have the next fold close the windows of some series, if their last writes are as in `end`."""
        calls, tick = [], Records.tick(now).to_bytes()
        for name, at in written.items():
            keys = [self._keys.bucket(bucket_of(name), kind) for kind in ("index", "due")]
            calls.append(Call(_STOP, [*keys, self._keys.series(name, "tail")], [name, repr(at), tick]))
        self._connection.calls(calls)

    def lapse(self, ages: Mapping[str, float], now: float) -> None:
        """Drop the tiers that ended series would no longer have, were their histories so many seconds old."""
        ended, calls = self._catalog.ended() if ages else {}, []
        for name in ages.keys() & ended.keys():
            old, kept = ended[name], retentions(self._profiles(name))
            lapses = tuple(
                now if now < at and ages[name] >= own else at
                for at, own in zip(old.lapses, kept, strict=True)
            )
            if lapses != old.lapses:
                calls.append(self._forgetting(name, old, replace(old, lapses=lapses), now))
        self._connection.calls(calls)

    def heard_until(self, now: float) -> float:
        """The wall time by which all that was sent is in the store."""
        caught_up = min([now, *(progress.caught_up_at for progress in self._positions.progress().values())])
        return max(caught_up, now - _LONGEST_WAIT)

    def restart(self) -> None:
        """Give every series its whole idle time again."""
        self._connection.command("DEL", self._awake)

    def _cutoff(self, idle_seconds: float, now: float) -> float | None:
        """A series that was last written to by this time is idle. None if none can be."""
        since, last = self._connection.command("HMGET", self._awake, "since", "last")
        since = float(since) if last and now - float(last) <= _OUTAGE * idle_seconds else now
        self._connection.command("HSET", self._awake, "since", repr(since), "last", repr(now))
        cutoff = self.heard_until(now) - idle_seconds
        return cutoff if cutoff >= since else None

    def _retire(
        self,
        name: str,
        stored: Stored | None,
        written: float,
        aged_from: float,
        now: float,
        earlier: Ended | None,
        events: list[Argument],
    ) -> Call:
        arguments: list[Argument] = [
            name,
            secrets.token_hex(8),
            repr(written),
            stored.revision if stored else b"",
        ]
        try:
            ended, windows = self._finished(name, stored, aged_from, now, earlier) if stored else (None, [])
        except UnreadableState as error:
            log.error("%s is idle and cannot be read, so its history goes with it: %s", name, error)
            ended, windows = None, []
        if ended is None or ended.gone_at <= now:
            arguments.append(b"")
        else:
            arguments.append(ended.to_bytes())
            for since, lapses in zip(ended.since, ended.lapses, strict=True):
                arguments += [
                    repr(since),
                    round(1000 * (lapses - now + _GRACE_SECONDS)) if lapses > now else 0,
                ]
            arguments += itertools.chain.from_iterable(windows)
        keys = [
            self._keys.bucket(bucket_of(name), kind)
            for kind in ("generation", "ended", "index", "due", "alerting")
        ]
        kinds = ("state", "tail", "active", "rollout", *HISTORY_KINDS, *ENDED_KINDS)
        keys += self._keys.several(name, kinds)
        keys += [self._keys.bucket(bucket_of(name), k) for k in ("lifetimes", "wakes", "events", "outbox")]
        return Call(_RETIRE, keys, [*arguments, *events, len(events)])

    def _finished(
        self, name: str, stored: Stored, written: float, now: float, earlier: Ended | None
    ) -> tuple[Ended | None, Changes]:
        profile, history = self._profiles(name), StoredHistory(self._connection, self._keys, name)
        if not (state := self._reader.view_of(name, stored).state).has_values:
            return None, []
        holding, windows = finish(state, profile, history)
        return Ended.of(holding, profile, written, now, earlier), windows

    def _forget(self, now: float) -> None:
        """Drop the histories that have lapsed, and the oldest of any that are too many."""
        ended = self._catalog.ended()
        surplus = max(len(ended) - self._most_ended, sum(own.gone_at <= now for own in ended.values()))
        names = heapq.nsmallest(min(surplus, BUCKETS * 100), ended, key=lambda name: ended[name].gone_at)
        self._connection.calls([self._forgetting(name, ended[name], None, now) for name in names])

    def _forgetting(self, name: str, old: Ended, new: Ended | None, now: float) -> Call:
        keys = [self._keys.bucket(bucket_of(name), kind) for kind in ("generation", "ended")]
        keys += self._keys.several(
            name, (k for at, k in enumerate(ENDED_KINDS) if not new or new.lapses[at] <= now)
        )
        return Call(
            _FORGET, keys, [name, secrets.token_hex(8), old.to_bytes(), new.to_bytes() if new else b""]
        )
