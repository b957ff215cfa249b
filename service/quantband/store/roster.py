"""Which series have values when, and which are whose members, known without reading their states."""

import math
import struct
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple, Self

from quantband.alerts.pools import Pool, PoolKey, grouped_in_pools, pool_keys
from quantband.alerts.rules import RuleSet
from quantband.series.history.ended import Ended
from quantband.series.state import SeriesState
from quantband.series.tiers import down
from quantband.store.catalog import Catalog
from quantband.store.connection import Command, Connection
from quantband.store.keys import Keys, bucket_of

_STORED = struct.Struct("<ddddd?d")
"""`append.lua` knows where the watermark lies in it."""


class Lifetime(NamedTuple):
    """The event time that a series covers, as of its last fold or look."""

    start: float = math.inf
    end: float = -math.inf
    """Those of its first and its last window."""
    born: float = math.inf
    """The time of its first value."""
    watermark: float = -math.inf
    width: float = 0.0
    has_stopped: bool = False
    delay: float = math.inf
    """How late its values come. Those of a series that was not live never do."""
    is_behind: bool = False
    """It waits for a fold, and so may have values of any time."""

    @classmethod
    def of(cls, state: SeriesState) -> Self:
        born, end = state.oldest, state.windows[-1].end if state.windows else state.closed_before
        delay, has_stopped = state.delay if state.was_live else math.inf, not state.windows
        if scraped := state.scraped:
            # It lives while it is scraped, and a scrape that is still waiting may hold requests.
            born, end = min(born, scraped.first), max(end, down(scraped.last, state.width) + state.width)
            has_stopped = has_stopped and scraped.has_stopped
        start = min(down(born, state.width), state.open_from)
        return cls(start, end, born, state.watermark, state.width, has_stopped, delay)

    @classmethod
    def of_ended(cls, ended: Ended) -> Self:
        start, end = down(ended.oldest, ended.width), down(ended.newest, ended.width) + ended.width
        return cls(start, end, ended.oldest, ended.newest, ended.width, True)

    @property
    def was_live(self) -> bool:
        return self.delay < math.inf

    @property
    def has_values(self) -> bool:
        return self.is_behind or self.watermark > -math.inf

    def overlaps(self, start: float, end: float) -> bool:
        return self.is_behind or (self.start < end and self.end > start)

    def to_bytes(self) -> bytes:
        return _STORED.pack(*self[:-1])


class Roster:
    """Thread-safe."""

    def __init__(self, connection: Connection, keys: Keys, catalog: Catalog, rules: RuleSet) -> None:
        self._connection, self._keys, self._catalog, self._rules = connection, keys, catalog, rules
        self._listed: tuple[object, object] = None, None
        self._keys_of: dict[str, tuple[PoolKey, ...]] = {}
        self._own_keys = self._keys_of
        self._pools: Mapping[PoolKey, Pool] = {}
        self._lock = threading.Lock()

    def pools(self) -> Mapping[PoolKey, Pool]:
        """Every pool, with its members in order, ended ones too. It is the same object until one changes."""
        names, ended = self._catalog.listed()
        with self._lock:
            if names is not self._listed[0] or ended is not self._listed[1]:
                own = self._own_keys
                self._own_keys = {
                    n: own[n] if n in own else pool_keys(self._rules, n) for n in sorted({*names, *ended})
                }
                keys_of = dict(self._own_keys)
                self._pools = grouped_in_pools(self._rules.roles, keys_of)
                self._listed, self._keys_of = (names, ended), keys_of
            return self._pools

    def named(self, name: str) -> Pool | None:
        """The default pool of a name, or else that of the first rule that makes one."""
        pools, rules = self.pools(), ["", *(rule.name for rule in self._rules.rules)]
        return next((pools[key] for rule in rules if (key := PoolKey(name, rule)) in pools), None)

    def keys_of(self, series: str) -> tuple[PoolKey, ...]:
        """Its pools. Those that it joins for another series' sake are as of the last call of `pools`."""
        known = self._keys_of.get(series)
        return pool_keys(self._rules, series) if known is None else known

    def lifetimes(self, names: Iterable[str]) -> dict[str, Lifetime]:
        """Those of some series that have not ended, in the order asked."""
        by_bucket, found = defaultdict[int, list[str]](list), dict.fromkeys(names, Lifetime(is_behind=True))
        for name in found:
            by_bucket[bucket_of(name)].append(name)
        reads: list[Command] = [
            (command, self._keys.bucket(bucket, kind), *own)
            for bucket, own in by_bucket.items()
            for command, kind in (("ZMSCORE", "due"), ("HMGET", "lifetimes"))
        ]
        replies = self._connection.commands(reads)
        for name, due, stored in zip(
            chain(*by_bucket.values()), chain(*replies[::2]), chain(*replies[1::2]), strict=True
        ):
            if stored and len(stored) == _STORED.size:
                found[name] = Lifetime._make((*_STORED.unpack(stored), due is not None))
        return found

    def written(self, names: Sequence[str]) -> dict[str, float]:
        """The wall time of the last write to each that is still there."""
        reads = [("ZSCORE", self._keys.bucket(bucket_of(name), "index"), name) for name in names]
        return {
            name: float(at) for name, at in zip(names, self._connection.commands(reads), strict=True) if at
        }
