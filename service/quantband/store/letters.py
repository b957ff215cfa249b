"""Which Kafka messages were refused, which copy of each has counted since, and how far replays have got.

A dead letter only says what a worker once thought. The same message may be read again and accepted, and a
replay may send it twice. This ledger lets one of them count.
"""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from quantband.store.connection import Call, Connection, Script
from quantband.store.keys import LEDGER_KINDS, Keys
from quantband.store.positions import Cursor, Partition
from quantband.store.writing.appending import COUNTING_BUCKET

MOST_ENTRIES = 100_000
"""How many refusals are remembered, and how many recounts, so that bad input cannot fill Redis."""

_LETTERS = Script.load("letters")
_PER_CALL = 2000

_Claim = tuple[str, str, bool, str]


@dataclass(frozen=True, slots=True)
class Place:
    """Where a message is in Kafka."""

    partition: Partition
    offset: int

    @property
    def entry(self) -> str:
        return f"{_short(self.partition)}:{self.offset}"


@dataclass(frozen=True, slots=True)
class Copy:
    """What a replayed message says of the one that it repeats."""

    original: Place
    noted: bool
    """Whether the original's worker kept a ledger. Only then does the lack of an entry mean anything."""


class ReplayProgress(msgspec.Struct):
    """How far the letters of one reason have been replayed, in one partition of the dead-letter topic."""

    offset: int = 0
    unsent: set[int] = msgspec.field(default_factory=set)
    """The letters below that offset that could not be sent."""

    def covers(self, offset: int) -> bool:
        return offset < self.offset and offset not in self.unsent


class LetterLedger:
    """Every write is safe to repeat, and a question that is asked again gets the same answer."""

    def __init__(self, connection: Connection, keys: Keys, most: int = MOST_ENTRIES) -> None:
        self._connection = connection
        self._most = most
        self._keys = [keys.bucket(COUNTING_BUCKET, kind) for kind in LEDGER_KINDS]
        self._letters = self._keys[0]

    def begin(self, cursors: Sequence[Cursor]) -> None:
        """Vouch for partitions from where they have been read to, unless that was done before."""
        self._connection.commands(
            [
                ("HSETNX", self._letters, f"since:{_short(own.partition)}", int(own.marks.max()))
                for own in cursors
            ]
        )

    def missed(self, place: Place) -> None:
        """Say that messages below a place were never read."""
        self._connection.call(self._call(unknown=[place.entry]))

    def newest(self, partitions: Sequence[Partition]) -> list[int]:
        """The offset above which each partition has no entry."""
        found = self._connection.command("HMGET", self._letters, *(f"until:{_short(p)}" for p in partitions))
        return [-1 if offset is None else int(offset) for offset in found]

    def refuse(self, places: Sequence[Place]) -> None:
        """Note messages of which nothing was counted."""
        entries = [place.entry for place in places]
        self._connection.calls(
            [self._call(refused=entries[at : at + _PER_CALL]) for at in range(0, len(entries), _PER_CALL)]
        )

    def count_again(self, messages: Sequence[tuple[Place, bool]]) -> list[bool]:
        """Whether messages that were read before, and are accepted now, may count.

        With each goes whether some bucket's mark has passed it. A refusal then stands, as that bucket would
        skip the rows.
        """
        return self._claim([(own.entry, own.entry, not passed, "pass") for own, passed in messages])

    def count_copies(self, messages: Sequence[tuple[Place, Copy]]) -> list[bool]:
        """Whether each of some replayed messages is the one that counts for its original."""
        claims = []
        for place, copy in messages:
            original = copy.original
            read_before = original.partition == place.partition and original.offset < place.offset
            claims.append(
                (original.entry, place.entry, True, "known" if copy.noted and read_before else "take")
            )
        return self._claim(claims)

    def recounted(self, places: Sequence[Place]) -> list[bool]:
        """Whether each of some refused messages is known to have counted since."""
        if not places:
            return []
        found = self._connection.command("HMGET", self._letters, *(place.entry for place in places))
        return [entry not in (None, b"refused") for entry in found]

    def progress(self, partition: Partition, reason: str) -> ReplayProgress:
        found = self._connection.command("HGET", self._letters, f"replayed:{partition.field}:{reason}")
        return ReplayProgress() if found is None else msgspec.json.decode(found, type=ReplayProgress)

    def set_progress(self, partition: Partition, reason: str, progress: ReplayProgress) -> None:
        field = f"replayed:{partition.field}:{reason}"
        self._connection.command("HSET", self._letters, field, msgspec.json.encode(progress))

    def _claim(self, claims: Sequence[_Claim]) -> list[bool]:
        calls = [self._call(claims=claims[at : at + _PER_CALL]) for at in range(0, len(claims), _PER_CALL)]
        return [bool(granted) for reply in self._connection.calls(calls) for granted in reply]

    def _call(
        self, refused: Sequence[str] = (), claims: Sequence[_Claim] = (), unknown: Sequence[str] = ()
    ) -> Call:
        job = {"most": self._most, "refused": refused, "claims": claims, "unknown": unknown}
        return Call(_LETTERS, self._keys, [msgspec.json.encode(job)])


@functools.lru_cache(4096)
def _short(partition: Partition) -> str:
    """A topic's name and id would be most of an entry's bytes."""
    return hashlib.blake2b(partition.field.encode(), digest_size=6).hexdigest()
