"""Alerts and their events in Redis. A fold writes both, in the same step as the state that they came from."""

import heapq
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from quantband.alerts.memory import Alert, Event, in_history_order
from quantband.alerts.rules import SilenceRule
from quantband.alerts.watch import ended
from quantband.series.roles import Roles
from quantband.stats.codec import seal, unsealed
from quantband.stats.errors import UnreadableState
from quantband.store.connection import Argument, Call, Connection, Script
from quantband.store.keys import BUCKETS, Keys, bucket_of

log = logging.getLogger(__name__)

EVENTS_PER_BUCKET = 5000
"""How many events each bucket keeps, in its history and again for delivery."""

_LEASE = Script.load("lease")
_TAG = b"QBAE"
_EVENTS_PER_READ = 200

_Record = TypeVar("_Record", bound=msgspec.Struct)


class Active(msgspec.Struct, frozen=True):
    """A series' pending and firing alerts."""

    series: str
    alerts: list[Alert]
    stale_at: float
    is_pool: bool = False
    members: "list[Active]" = []
    """Those that a pool has raised for its new members."""
    outlasts_quiet: bool = False
    """Whether they page on once it is stale. Those of a pod do not, and nor do those of a backfill."""

    def paged(self, now: float) -> list[Alert]:
        """The alerts that page, if they fire."""
        goes_on = now < self.stale_at or self.outlasts_quiet
        return [alert for alert in self.alerts if goes_on or alert.kind == SilenceRule.kind]


def dump(record: Active | Event) -> bytes:
    return seal(_TAG, record)


def farewells(connection: Connection, keys: Keys, names: Sequence[str], now: float) -> list[list[Argument]]:
    """For each of some series that are being removed, the time and the bytes of each last event."""
    packed = list[list[Argument]]()
    for stored in connection.commands([("GET", keys.series(name, "active")) for name in names]):
        events = (e for own in _loaded([stored], Active) for e in ended(own.series, own.alerts, now, "gone"))
        packed.append([part for event in events for part in (repr(event.at), dump(event))])
    return packed


def _together(own: Active | None, raised: Active) -> Active:
    """A series' own alerts and the one that its pool has raised. Of two by one rule, its own comes first."""
    if own is None:
        return raised
    by_rule = {
        alert.rule: alert
        for alert in sorted([*raised.alerts, *own.alerts], key=lambda a: a.state == "firing")
    }
    return replace(own, alerts=list(by_rule.values()))


def _loaded(stored: Iterable[bytes | None], kind: type[_Record]) -> Iterator[_Record]:
    """Damage to one record must not hide the other alerts."""
    for data in filter(None, stored):
        try:
            with unsealed(_TAG, data, kind, "alert") as record:
                yield record
        except UnreadableState as error:
            log.error("%s", error)


@dataclass(frozen=True, slots=True)
class Delivery:
    """Events that a sink has not confirmed, in order within each series."""

    events: list[Event]
    cursors: dict[int, bytes]


class Alerts:
    """Thread-safe."""

    def __init__(self, connection: Connection, keys: Keys, roles: Roles, page_when_stale: bool) -> None:
        self._roles, self._page_when_stale = roles, page_when_stale
        self._connection = connection
        self._keys = keys

    def active(self) -> list[Active]:
        """Every series and pool with a pending or firing alert, by name."""
        members = self._connection.commands([("SMEMBERS", key) for key in self._each("alerting")])
        names = sorted(name.decode() for names in members for name in names)
        stored = self._connection.commands([("GET", self._keys.series(name, "active")) for name in names])
        pools = self._connection.commands([("HVALS", key) for key in self._each("pool_alerts")])
        found = {own.series: own for own in _loaded(stored, Active)}
        of_pools = list(_loaded((data for reply in pools for data in reply), Active))
        for raised in (member for pool in of_pools for member in pool.members):
            found[raised.series] = _together(found.get(raised.series), raised)
        of_pools = [replace(pool, is_pool=True, members=[]) for pool in of_pools if pool.alerts]
        every = sorted([*found.values(), *of_pools], key=lambda active: active.series)
        return every if self._page_when_stale else [replace(own, outlasts_quiet=False) for own in every]

    def count_active(self) -> int:
        """At least so many alerts are pending or firing."""
        return sum(self._connection.commands([("SCARD", key) for key in self._each("alerting")]))

    def count_events(self, start: float, end: float) -> int:
        reads = [("ZCOUNT", key, repr(start), f"({end!r}") for key in self._each("events")]
        return sum(self._connection.commands(reads))

    def history(self, start: float, end: float, limit: int | None, series: str | None = None) -> list[Event]:
        """The events in [start, end), oldest first; only the newest `limit`, if that is given."""
        buckets = (
            range(BUCKETS)
            if series is None
            else {*map(bucket_of, [series, self._roles.pool_of(series) or series])}
        )
        bounds = (f"({end!r}", repr(start), "LIMIT", 0, -1 if series or limit is None else limit)
        reads = [("ZREVRANGEBYSCORE", self._keys.bucket(bucket, "events"), *bounds) for bucket in buckets]
        found = _loaded((data for reply in self._connection.commands(reads) for data in reply), Event)
        events = [event for event in found if series in (None, event.series)]
        return heapq.nlargest(len(events) if limit is None else limit, events, key=in_history_order)[::-1]

    def lease(self, sink: str, holder: str, seconds: int) -> bool:
        """Take or renew the sole right to deliver to a sink."""
        return bool(
            self._connection.call(Call(_LEASE, [self._keys.shared(f"lease:{sink}")], [holder, seconds]))
        )

    def undelivered(self, sink: str) -> Delivery:
        """The next events for a sink. They come again until they are confirmed."""
        cursors = self._connection.commands([("HGET", key, sink) for key in self._each("delivered")])
        reads = [
            ("XRANGE", key, b"(" + cursor if cursor else "-", "+", "COUNT", _EVENTS_PER_READ)
            for key, cursor in zip(self._each("outbox"), cursors, strict=True)
        ]
        entries = dict(enumerate(self._connection.commands(reads)))
        stored = (fields.get(b"event") for reply in entries.values() for _, fields in reply)
        ends = {bucket: reply[-1][0] for bucket, reply in entries.items() if reply}
        return Delivery(list(_loaded(stored, Event)), ends)

    def confirm(self, sink: str, delivery: Delivery) -> None:
        self._connection.calls(
            [
                Call.once_of("HSET", self._keys.bucket(bucket, "delivered"), sink, at)
                for bucket, at in delivery.cursors.items()
            ]
        )

    def _each(self, kind: str) -> Sequence[bytes]:
        return [self._keys.bucket(bucket, kind) for bucket in range(BUCKETS)]
