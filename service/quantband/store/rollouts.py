"""Releases: which rollout is asking the canary gate, the deploys that were marked, and final verdicts."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from quantband.store.connection import Call, Connection, Script
from quantband.store.keys import Keys, bucket_of

REMEMBERED_SECONDS = 3600
MOST_ROLLOUTS = 10_000
MOST_MARKS = 10_000
_MOST_VERDICTS = 2000
"""In each bucket. Past either number, the oldest go."""

_ROLLOUT = Script.load("rollout")


class Rollouts:
    """Thread-safe. A rollout that stops asking is forgotten in an hour, and then begins again."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._keys = [keys.shared("rollouts"), keys.shared("rollouts:asked")]

    def start(self, canary: str, rollout: str, proposed: float, now: float, *, again: bool = False) -> float:
        """The start that a rollout's first call proposed. A canary has one rollout at a time."""
        digests = (hashlib.sha256(ascii(text).encode()).hexdigest()[:32] for text in (canary, rollout))
        arguments = [*digests, *map(repr, (int(again), proposed, now, REMEMBERED_SECONDS, MOST_ROLLOUTS))]
        return float(self._connection.call(Call(_ROLLOUT, self._keys, arguments, once=True)))


class Mark(NamedTuple):
    """A deploy that no label shows."""

    at: float
    match: str
    name: str


class KeptVerdict(msgspec.Struct, array_like=True, frozen=True):
    series: str
    labels: Mapping[str, str]
    evidence: int
    """How many windows its members' lives covered. If they come to cover more, it was made too soon."""
    verdict: msgspec.Raw


class Deploys:
    """Thread-safe. Marks and verdicts are in sorted sets, scored by the deploy's time."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection, self._keys = connection, keys
        self._marks = keys.bucket(0, "deploy_marks")

    def mark(self, mark: Mark) -> None:
        """A mark that is there already changes nothing."""
        self._add(self._marks, mark.at, msgspec.json.encode(mark), MOST_MARKS)

    def marks(self) -> list[Mark]:
        """Oldest first."""
        stored = self._connection.command("ZRANGE", self._marks, 0, -1)
        return msgspec.json.decode(b"[%s]" % b",".join(stored), type=list[Mark])

    def keep(self, at: float, verdict: KeptVerdict) -> None:
        self._add(self._verdicts(verdict.series), at, msgspec.json.encode(verdict), _MOST_VERDICTS)

    def kept(self, series: str, labels: Mapping[str, str], start: float, end: float) -> KeptVerdict | None:
        """The best founded verdict on a deploy between two times."""
        stored = self._connection.command("ZRANGEBYSCORE", self._verdicts(series), repr(start), repr(end))
        every = (msgspec.json.decode(own, type=KeptVerdict) for own in stored)
        same = (own for own in every if (own.series, own.labels) == (series, labels))
        return max(same, key=lambda own: own.evidence, default=None)

    def _verdicts(self, series: str) -> bytes:
        return self._keys.bucket(bucket_of(series), "verdicts")

    def _add(self, key: bytes, at: float, item: bytes, most: int) -> None:
        self._connection.commands([("ZADD", key, repr(at), item), ("ZREMRANGEBYRANK", key, 0, -1 - most)])
