"""What is stored of each pool: what its rules remember, its alerts, and its history."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

import msgspec

from quantband.alerts.memory import Event
from quantband.alerts.pools import Pool, PoolKey, PoolMemory, definition_of
from quantband.alerts.rules import RuleSet
from quantband.series.history.pooled import Period, PooledHistory
from quantband.stats.codec import seal, unsealed
from quantband.stats.errors import UnreadableState
from quantband.store.alerts import EVENTS_PER_BUCKET, Active, dump
from quantband.store.connection import Argument, Call, Connection, Script
from quantband.store.history import Member, by_tier
from quantband.store.keys import POOL_KINDS, Keys, bucket_of

_COMMIT = Script.load("pool")
_TAG = b"QBPL"


class PoolState(PoolMemory):
    judged_before: float = -math.inf
    """The windows that start before this have been judged."""
    stale_at: float = 0.0
    history: PooledHistory = msgspec.field(default_factory=PooledHistory)
    revision: int = 0
    was_live: bool = False

    def progress(self) -> bytes:
        """Differs whenever it has been worked on."""
        return msgspec.msgpack.encode((self.judged_before, self.history, self.was_live, self.memory.wakes))

    @classmethod
    def from_bytes(cls, stored: bytes) -> "PoolState":
        """Empty bytes are a pool that was never judged. Raises UnreadableState."""
        if not stored:
            return cls()
        with unsealed(_TAG, stored, cls, "pool") as state:
            return state


@dataclass(frozen=True, slots=True)
class TierRewrite:
    """The windows, by their places, that take the place of all that a tier has in a period."""

    tier: int
    period: Period
    windows: Mapping[float, bytes]


@dataclass(frozen=True, slots=True)
class MemberChange:
    """A member's append, fold or removal has changed its windows that start in some periods."""

    bucket: int
    field: bytes
    periods: list[Period]

    @property
    def member(self) -> str:
        return self.field.partition(b" ")[2].decode()


class Pools:
    """Thread-safe."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._keys = keys
        self._changes = keys.each("changes")

    def stored(self, keys: Iterable[PoolKey] | None = None) -> dict[PoolKey, bytes]:
        """The states of some pools, or of all. One that has none is left out."""
        keys = list(self.listed() if keys is None else keys)
        reads = [("HGET", self._keys.bucket(bucket_of(key.name), "pools"), field_of(key)) for key in keys]
        return {
            key: state for key, state in zip(keys, self._connection.commands(reads), strict=True) if state
        }

    def listed(self) -> list[PoolKey]:
        replies = self._connection.commands([("HKEYS", key) for key in self._keys.each("pools")])
        fields = (field.decode().partition(" ") for reply in replies for field in reply)
        return [PoolKey(name, rule) for rule, _, name in fields]

    def changes(self) -> list[MemberChange]:
        """What members have changed, and their pools' states do not know of yet."""
        if not self._connection.may_have(self._changes):
            return []
        replies = self._connection.commands([("HGETALL", key) for key in self._changes])
        return [
            MemberChange(bucket, field, msgspec.msgpack.decode(periods, type=list[Period]))
            for bucket, reply in enumerate(replies)
            for field, periods in reply.items()
        ]

    def clear(self, changes: Sequence[MemberChange]) -> None:
        """An append may have left the same note again meanwhile, so read the members only after this."""
        by_bucket = groupby(changes, lambda change: change.bucket)
        self._connection.commands(
            [("HDEL", self._changes[bucket], *(change.field for change in own)) for bucket, own in by_bucket]
        )

    def histories(self, pools: Sequence[Pool], rules: RuleSet) -> dict[PoolKey, Member]:
        """What can be read of some pools. Each ends where it is outdated, or has not been made."""
        # A change is cleared only once its pool's state has it, so one or the other is seen.
        changed: dict[str, float] = {}
        for change in self.changes():
            changed[change.member] = min(changed.get(change.member, math.inf), change.periods[0][0])
        found, stored = {}, self.stored(pool.key for pool in pools)
        for pool in pools:
            with suppress(UnreadableState):
                history = PoolState.from_bytes(stored.get(pool.key, b"")).history
                first = min((changed[name] for name in changed.keys() & pool.members), default=math.inf)
                if history.definition == definition_of(rules, pool.key) and (held := history.holding(first)):
                    found[pool.key] = Member(pool.name, held, history.width, tiers=self.tiers(pool.key))
        return found

    def tiers(self, key: PoolKey) -> list[bytes]:
        """The keys of a pool's history."""
        return [self._keys.bucket(bucket_of(key.name), f"{kind}:{field_of(key)}") for kind in POOL_KINDS]

    def commit(
        self,
        key: PoolKey,
        read: bytes,
        state: PoolState | None,
        events: Sequence[Event] = (),
        rewrites: Sequence[TierRewrite] = (),
    ) -> bool:
        """Replace the state that was `read`, or remove it. False, with nothing written, if it has changed."""
        drops = [(own.tier, repr(own.period[0]), f"({own.period[1]!r}") for own in rewrites]
        for tier in range(len(POOL_KINDS)):
            since, until = (state.history.since[tier], state.history.until[tier]) if state else (0.0, 0.0)
            drops += [(tier, "-inf", f"({since!r}"), (tier, repr(until), "inf")]
        if state:
            state.revision += 1
        arguments: list[Argument] = [
            field_of(key),
            hashlib.sha1(read, usedforsecurity=False).hexdigest() if read else "",
            seal(_TAG, state) if state else b"",
            _active(key.name, state) if state else b"",
            EVENTS_PER_BUCKET,
            msgspec.msgpack.encode(drops),
            msgspec.msgpack.encode(
                by_tier([(own.tier, *window) for own in rewrites for window in own.windows.items()])
            ),
        ]
        for event in events:
            arguments += [event.at, dump(event)]
        keys = [
            self._keys.bucket(bucket_of(key.name), kind)
            for kind in ("pools", "pool_alerts", "events", "outbox")
        ]
        return bool(self._connection.call(Call(_COMMIT, keys + self.tiers(key), arguments, once=True)))


def field_of(key: PoolKey) -> str:
    return f"{key.rule} {key.name}"


def _active(name: str, state: PoolState) -> bytes:
    members = [
        Active(member, [own.alert], state.stale_at) for member, own in state.newcomers.items() if own.alert
    ]
    alerts = state.memory.alerts
    return (
        dump(Active(name, alerts, state.stale_at, True, members, state.was_live))
        if alerts or members
        else b""
    )
