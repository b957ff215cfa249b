"""Which series exist, and the removal of those that should not."""

import itertools
import logging
import math
import secrets
import threading
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import msgspec

from quantband.series.history.ended import Ended
from quantband.stats.errors import UnreadableState
from quantband.store.alerts import farewells
from quantband.store.connection import Argument, Call, Command, Connection, Script
from quantband.store.keys import BUCKETS, SERIES_KINDS, SERIES_SETS, Keys, bucket_of
from quantband.store.quota import Quota

log = logging.getLogger(__name__)

_DELETE, _UPGRADE = Script.load("delete"), Script.load("upgrade")
_CHECKED_AT_ONCE = 500
_FOR_EVER = msgspec.msgpack.encode([(-math.inf, math.inf)])
_T = TypeVar("_T")


class _Listing(Generic[_T]):
    """Something that each bucket lists. It is cached, and a bucket's is read again only after a change."""

    def __init__(
        self,
        connection: Connection,
        command: Callable[[int], Command],
        parse: Callable[[Any], _T],
        join: Callable[[Sequence[_T]], _T],
    ) -> None:
        self._connection, self._command, self._parse, self._join = connection, command, parse, join
        self._generations: list[bytes | None] = [None] * BUCKETS
        self._whole = join([])
        self._by_bucket = [self._whole] * BUCKETS
        self._lock = threading.Lock()

    def read(self, generations: list[bytes | None]) -> _T:
        with self._lock:
            changed = [b for b in range(BUCKETS) if generations[b] != self._generations[b]]
            if changed:
                replies = self._connection.commands(list(map(self._command, changed)))
                for bucket, reply in zip(changed, replies, strict=True):
                    self._by_bucket[bucket] = self._parse(reply)
                self._generations, self._whole = generations, self._join(self._by_bucket)
            return self._whole


def _sorted_names(reply: Sequence[bytes]) -> list[str]:
    return sorted(map(bytes.decode, reply))


def _merged(parts: Sequence[list[str]]) -> list[str]:
    return sorted(itertools.chain.from_iterable(parts))


def _records(reply: Mapping[bytes, bytes]) -> dict[str, Ended]:
    records = {}
    for name, stored in reply.items():
        try:
            records[name.decode()] = Ended.from_bytes(stored)
        except UnreadableState as error:
            log.error("%s is left out of its pools' history: %s", name.decode(), error)
    return records


def _united(parts: Sequence[dict[str, Ended]]) -> dict[str, Ended]:
    return {name: ended for part in parts for name, ended in part.items()}


class Catalog:
    """Thread-safe."""

    def __init__(
        self,
        connection: Connection,
        keys: Keys,
        quota: Quota,
        is_member: Callable[[str], object],
        clock: Callable[[], float],
    ) -> None:
        self._is_member, self._clock = is_member, clock
        self._connection = connection
        self._keys = keys
        self._quota = quota
        self._names = _Listing(
            connection,
            lambda bucket: ("ZRANGE", keys.bucket(bucket, "index"), 0, -1),
            _sorted_names,
            _merged,
        )
        self._ended = _Listing(
            connection, lambda bucket: ("HGETALL", keys.bucket(bucket, "ended")), _records, _united
        )
        self._generation_keys = keys.each("generation")
        self._upgraded: Sequence[str] = ()

    def names(self) -> Sequence[str]:
        """Every series, sorted."""
        return self._names.read(self._generations())

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of some names that are series, and have not ended."""
        return among(self.names(), names)

    def ended(self) -> Mapping[str, Ended]:
        """The series that were removed for being idle and have a history. One may be live again too."""
        return self._ended.read(self._generations())

    def listed(self) -> tuple[Sequence[str], Mapping[str, Ended]]:
        """`names` and `ended`, for the price of one."""
        generations = self._generations()
        return self._names.read(generations), self._ended.read(generations)

    def ended_among(self, names: Sequence[str]) -> Mapping[str, Ended]:
        """`ended`, for a few names."""
        reads = [("HGET", self._keys.bucket(bucket_of(name), "ended"), name) for name in names]
        found = zip(names, self._connection.commands(reads), strict=True)
        return _records({name.encode(): stored for name, stored in found if stored})

    def count(self) -> int:
        return int(sum(self._connection.commands([("ZCARD", key) for key in self._keys.each("index")])))

    def totals(self) -> Counter[str]:
        """The counters of all processes together, such as `observations` and `rejected:<reason>`."""
        totals: Counter[str] = Counter()
        for counters in self._connection.commands([("HGETALL", key) for key in self._keys.each("counters")]):
            totals.update({name.decode(): int(amount) for name, amount in counters.items()})
        return totals

    def add_to_total(self, name: str, amount: int = 1) -> None:
        self._connection.call(Call.once_of("HINCRBY", self._keys.bucket(0, "counters"), name, amount))

    def delete(self, name: str, *, ends_alerts: bool = True) -> bool:
        """Remove all that is stored of a series, ended or not. False if there was nothing."""
        keys = [
            self._keys.bucket(bucket_of(name), kind)
            for kind in ("generation", "ended", "changes", "events", "outbox", *SERIES_SETS)
        ]
        keys += [self._keys.series(name, kind) for kind in SERIES_KINDS]
        arguments: tuple[Argument, ...] = (
            name,
            secrets.token_hex(8),
            len(SERIES_SETS),
            _FOR_EVER if self._is_member(name) else b"",
            *(farewells(self._connection, self._keys, [name], self._clock())[0] if ends_alerts else ()),
        )
        removed = self._connection.call(Call(_DELETE, keys, arguments, once=True))
        if removed:
            self._quota.release([name])
        return bool(removed)

    def upgrade(self) -> None:
        """Have an earlier release's series folded, and so rolled up and pooled, even if they are idle."""
        names = self.names()
        if names is self._upgraded:
            return
        unseen = sorted(set(names).difference(self._upgraded), key=bucket_of)
        for at in range(0, len(unseen), _CHECKED_AT_ONCE):
            chunk = unseen[at : at + _CHECKED_AT_ONCE]
            self._connection.calls(
                [
                    Call(
                        _UPGRADE,
                        [
                            self._keys.bucket(bucket, "due"),
                            *(self._keys.series(name, "state") for name in own),
                        ],
                        own,
                    )
                    for bucket, own in (
                        (bucket, list(own)) for bucket, own in itertools.groupby(chunk, bucket_of)
                    )
                ]
            )
        self._upgraded = names

    def _generations(self) -> list[bytes | None]:
        return self._connection.values(self._generation_keys)


def among(every: Sequence[str], names: Iterable[str]) -> list[str]:
    """Those of some names that are in a sorted list."""
    return [name for name in names if every[(at := bisect_left(every, name)) : at + 1] == [name]]
