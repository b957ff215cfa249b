"""What is stored of each pool."""

import hashlib
import math
from collections.abc import Sequence

import msgspec

from quantband.alerts.memory import Event, Memory
from quantband.stats.codec import seal, unsealed
from quantband.store.alerts import EVENTS_PER_BUCKET, Active, dump
from quantband.store.connection import Argument, Call, Connection, Script
from quantband.store.keys import BUCKETS, Keys, bucket_of

_COMMIT = Script.load("pool")
_TAG = b"QBPL"

PoolKey = tuple[str, str]
"""The pool's name and its rule's."""


class PoolState(msgspec.Struct):
    memory: Memory = msgspec.field(default_factory=Memory)
    judged_before: float = -math.inf
    """The windows that start before this have been judged."""
    stale_at: float = 0.0
    last: bytes = b""
    """The newest pooled window, to show the rule's test of."""

    @classmethod
    def from_bytes(cls, stored: bytes) -> "PoolState":
        """Empty bytes are a pool that was never judged. Raises UnreadableState."""
        if not stored:
            return cls()
        with unsealed(_TAG, stored, cls, "pool") as state:
            return state


class Pools:
    """Thread-safe."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._keys = keys

    def stored(self) -> dict[PoolKey, bytes]:
        """Every pool's state."""
        replies = self._connection.commands(
            [("HGETALL", self._keys.bucket(b, "pools")) for b in range(BUCKETS)]
        )
        fields = (
            (field.decode().partition(" "), state) for reply in replies for field, state in reply.items()
        )
        return {(name, rule): state for (rule, _, name), state in fields}

    def commit(self, key: PoolKey, read: bytes, state: PoolState | None, events: Sequence[Event]) -> bool:
        """Replace the state that was `read`, or remove it. False, with nothing written, if it has changed."""
        name, rule = key
        alerts = state.memory.alerts if state else []
        arguments: list[Argument] = [
            f"{rule} {name}",
            hashlib.sha1(read, usedforsecurity=False).hexdigest() if read else "",
            seal(_TAG, state) if state else b"",
            dump(Active(name, alerts, state.stale_at)) if state and alerts else b"",
            EVENTS_PER_BUCKET,
        ]
        for event in events:
            arguments += [event.at, dump(event)]
        keys = [
            self._keys.bucket(bucket_of(name), kind) for kind in ("pools", "pool_alerts", "events", "outbox")
        ]
        return bool(self._connection.call(Call(_COMMIT, keys, arguments, once=True)))
