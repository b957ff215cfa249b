"""The one path by which observations, from Kafka or HTTP, reach Redis, each exactly once."""

import hashlib
import logging
import random
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from quantband.formats.decoder import Decoded
from quantband.series.observations import Observations
from quantband.series.records import HTTP_SOURCE, partition_source
from quantband.series.roles import Roles
from quantband.stats.arrays import Flags, Ints
from quantband.store.connection import Argument, Call, Connection, Script
from quantband.store.errors import KeyReused, PositionMoved
from quantband.store.keys import BUCKETS, Keys
from quantband.store.positions import Cursor
from quantband.store.units import Units
from quantband.store.writing.packing import BucketRows, Packer

log = logging.getLogger(__name__)

COUNTING_BUCKET = 0
"""Counts of messages and rejects travel with this bucket, which makes them as exact as the rows."""

_APPEND = Script.load("append")
_BUCKET_KEYS = (
    "marks",
    "counters",
    "index",
    "due",
    "generation",
    "recent",
    "lifetimes",
    "changes",
    "receipt:",
)
_EMPTY = BucketRows([], b"", b"")
_SWEEP_AFTER = 3
_BROKEN_TAIL_BYTES = 8 << 20
_RECENT_BODIES = 10_000
"""How many each bucket remembers at most, which bounds what a busy sender costs."""
_encode = msgspec.json.Encoder().encode


class _Job(msgspec.Struct, omit_defaults=True):
    """The first argument of `append.lua`."""

    token: str
    lease: float
    broken_limit: int
    counters: dict[str, int] | None = None
    keyed: bool = False
    body: str | None = None
    kept: int | None = None
    most: int | None = None


@dataclass(frozen=True)
class Origins:
    """Where in Kafka each message of a batch came from. It holds until the cursors move."""

    cursors: Sequence[Cursor]
    cursor: Ints
    """Each message's index into `cursors`."""
    offsets: Ints

    def new_to(self, buckets: Ints | int, messages: Ints | slice = slice(None)) -> NDArray[np.bool_]:
        """Whether some messages are at or past the marks of some buckets, pair by pair."""
        new: NDArray[np.bool_] = self.offsets[messages] >= self._marks[self.cursor[messages], buckets]
        return new

    @cached_property
    def is_all_new(self) -> bool:
        """Whether no bucket can have any of the messages, which only a replay makes possible."""
        return bool(self._marks.max(axis=1).tolist() == [cursor.position for cursor in self.cursors])

    @cached_property
    def _marks(self) -> Ints:
        marks: Ints = np.maximum(
            [own.marks for own in self.cursors], [[own.position] for own in self.cursors]
        )
        return marks

    @cached_property
    def ends(self) -> list[int]:
        """Each cursor's position after the batch."""
        ends = np.array([cursor.position for cursor in self.cursors])
        np.maximum.at(ends, self.cursor, self.offsets + 1)
        return list(ends.tolist())


@dataclass(frozen=True, slots=True)
class Resendable:
    """A request that has no key, from a client that sends it again when it is in doubt."""

    body: bytes
    read_as: str
    """All else that decides what the body means."""
    arrival: float
    """The time of the rows that have none of their own. The same text may be new values, so they count."""


@dataclass(frozen=True, slots=True)
class Appended:
    due: list[str]
    """The series that the caller should fold. If it does not, a sweeper will."""
    dropped: int
    """Rows that were refused because their series' state is unreadable and can queue no more."""


class Appender:
    """Each bucket takes its share of a batch atomically. A batch as a whole is safe to repeat, not atomic."""

    def __init__(
        self, connection: Connection, keys: Keys, units: Units, roles: Roles, receipt_seconds: int
    ) -> None:
        self._connection = connection
        self._keys = keys
        self._units = units
        self._receipt_seconds = receipt_seconds
        self._packer = Packer(keys, roles)
        self._tokens = random.Random()
        self._bucket_keys = [
            [keys.bucket(bucket, kind) for kind in _BUCKET_KEYS] for bucket in range(BUCKETS)
        ]

    def from_request(self, decoded: Decoded, identity: str | Resendable | None = None) -> Appended:
        """Store one request. With an idempotency key or its body, a repeat adds only what is missing."""
        rows, receipt, body = decoded.observations, "", None
        due, dropped = list[str](), 0
        if isinstance(identity, str):
            receipt = self._claim(identity, rows)
        self._units.note(rows.units)
        if isinstance(identity, Resendable) and (dated := rows.times != identity.arrival).any():
            body = _digest(identity.read_as.encode() + b"\n" + identity.body)[:20]
            if not dated.all():
                undated = self._send(self._pack(rows.select(~dated)), Counter(), self._job(), {})
                rows, due, dropped = rows.select(dated), undated.due, undated.dropped
        tally = _tally(decoded, "http", np.ones(1, bool), whole=True)
        job = replace(
            self._job(), keyed=bool(receipt), body=body, kept=self._receipt_seconds, most=_RECENT_BODIES
        )
        appended = self._send({COUNTING_BUCKET: _EMPTY} | self._pack(rows), tally, job, {}, receipt)
        # Redis answers even if its log could not take a write, but refuses the next one.
        self.check_primary()
        return Appended(list(dict.fromkeys(due + appended.due)), dropped + appended.dropped)

    def from_log(
        self, decoded: Decoded, origins: Origins, counters: Mapping[str, int], patience: float = 0.0
    ) -> Appended:
        """Store the rows that their buckets lack, and move the cursors on.

        `patience` is how much longer than usual sweepers leave the due folds to the caller.
        After any exception the cursors are void, and must be read again from the store.
        """
        observations, cursors = decoded.observations, origins.cursors
        self._units.note(observations.units)
        if not origins.is_all_new:
            buckets = self._packer.places(observations.names).buckets[observations.series]
            observations = observations.select(
                origins.new_to(buckets.astype(np.int64), observations.messages)
            )
        places, whose = self._packer.places(observations.names), origins.cursor[observations.messages]
        numbers = [partition_source(own.partition.topic, own.partition.number) for own in cursors]
        shares = self._packer.pack(observations, np.array(numbers, np.uint32)[whose], places)
        tally = _tally(decoded, "kafka", origins.new_to(COUNTING_BUCKET), whole=False)
        tally.update(counters)
        # A mark that guards no rows can wait for the checkpoint.
        guards = np.zeros((len(cursors), BUCKETS), np.bool_)
        guards[whose, places.buckets[observations.series]] = guards[:, COUNTING_BUCKET] = True
        return self._advance(shares, tally, self._job(patience), cursors, origins.ends, guards)

    def checkpoint(self, cursors: Sequence[Cursor]) -> None:
        """Bring every bucket's marks up to the cursors, which also notices a Redis that has lost writes."""
        ends, every = [cursor.position for cursor in cursors], np.ones((len(cursors), BUCKETS), np.bool_)
        self._advance({}, Counter(), self._job(), cursors, ends, every)

    def check_primary(self) -> None:
        """Raise StoreUnavailable from a replica, or if the disk is full. A Redis out of memory passes."""
        self._connection.command("DEL", self._keys.bucket(COUNTING_BUCKET, "nothing"))

    def _pack(self, rows: Observations) -> dict[int, BucketRows]:
        sources = np.full(len(rows), HTTP_SOURCE, np.uint32)
        return self._packer.pack(rows, sources, self._packer.places(rows.names))

    def _job(self, patience: float = 0.0) -> _Job:
        # A token must be new, not secret, and asking the system for each would give up the GIL.
        return _Job(self._tokens.randbytes(8).hex(), _SWEEP_AFTER + patience, _BROKEN_TAIL_BYTES)

    def _advance(
        self,
        shares: Mapping[int, BucketRows],
        tally: Counter[str],
        job: _Job,
        cursors: Sequence[Cursor],
        ends: Sequence[int],
        chosen: Flags,
    ) -> Appended:
        """Send the shares, and with them move the marks that are `chosen`, by cursor and bucket."""
        old = np.array([cursor.marks for cursor in cursors], np.int64).reshape(chosen.shape)
        new = np.where(chosen, np.maximum(old, np.array(ends, np.int64)[:, None]), old)
        fields, marks = [cursor.partition.field for cursor in cursors], defaultdict[int, list[Argument]](list)
        columns = (own.tolist() for own in (*chosen.nonzero(), old[chosen], new[chosen]))
        for at, bucket, expected, moved in zip(*columns, strict=True):
            marks[bucket] += fields[at], expected, moved
        appended = self._send(dict.fromkeys(marks, _EMPTY) | dict(shares), tally, job, marks)
        for cursor, own, end in zip(cursors, new, ends, strict=True):
            cursor.marks, cursor.position = own, end
        return appended

    def _send(
        self,
        shares: Mapping[int, BucketRows],
        tally: Counter[str],
        job: _Job,
        marks: Mapping[int, list[Argument]],
        receipt: str = "",
    ) -> Appended:
        calls, usual, receipt_end = [], _encode(job), receipt.encode()
        for bucket, share in shares.items():
            counters = +tally if bucket == COUNTING_BUCKET else None
            # Counts that came with no rows must not stand for rows that a later try does bring.
            body = job.body + "-" if job.body and not share.keys else job.body
            own = usual if counters is None else _encode(replace(job, counters=dict(counters), body=body))
            *keys, receipts = self._bucket_keys[bucket]
            moves = marks.get(bucket, [])
            # A mark that moves refuses a repeat at no cost. Whatever has none needs a receipt.
            once = bool(share.keys or counters) and moves[1::3] == moves[2::3]
            arguments = [own, share.extents, share.rows, *moves]
            calls.append(Call(_APPEND, [*keys, receipts + receipt_end, *share.keys], arguments, once))
        replies = self._connection.calls(calls)
        if any(reply[0] == b"moved" for reply in replies):
            raise PositionMoved("the positions in Redis are not the ones that this worker wrote")
        return Appended(
            [name.decode() for reply in replies for name in reply[2:]], sum(r[1] for r in replies)
        )

    def _claim(self, idempotency_key: str, observations: Observations) -> str:
        """Tie a key to its observations. Times are left out, as a retry has another arrival time."""
        columns = observations.series, observations.values, observations.outcomes, observations.weights
        parts: list[object] = [observations.names, *(own.data for own in columns if own is not None)]
        content = msgspec.msgpack.encode(
            parts + ([] if observations.scrapes is None else [*observations.scrapes])
        )
        receipt, fingerprint = _digest(idempotency_key.encode()), _digest(content)
        key = self._keys.shared(f"request:{receipt}")
        claim = ("SET", key, fingerprint, "NX", "EX", self._receipt_seconds)
        if self._connection.commands([claim, ("GET", key)])[1] not in (None, fingerprint.encode()):
            raise KeyReused(
                "this Idempotency-Key was used before with other observations; give each request its own"
            )
        return receipt


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()


def _tally(decoded: Decoded, transport: str, counted: NDArray[np.bool_], *, whole: bool) -> Counter[str]:
    """The counters of a batch: of the messages marked in `counted`, or of all that it has if `whole`."""
    tally = Counter({f"messages:{transport}": int(counted.sum())})
    for kind, rejects in (("rejected", decoded.rejects), ("skipped", decoded.skipped)):
        for reject in rejects:
            if whole or counted[reject.message]:
                tally[f"{kind}:{reject.reason}"] += max(reject.count, 1)
    return tally
