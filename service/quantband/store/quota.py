"""The limits on how many series there are, in all and for each metric name."""

import itertools
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantband.formats.decoder import Decoded, Reject
from quantband.series.name import parse_name
from quantband.store.connection import Call, Connection, Script
from quantband.store.keys import Keys, bucket_of

_ADMIT, _RELEASE = Script.load("admit"), Script.load("release")
_REMEMBERED = 250_000
_CHUNK = 2000
_STORE_FULL = 1


@dataclass(frozen=True, slots=True)
class SeriesLimits:
    total: int = 200_000
    per_metric: int = 100_000


class Quota:
    """Decides which new series get a place. A series that has one is never refused.

    A process remembers whom it admitted, so only new names cost a round trip. If such a series is deleted and
    written again, its first fold puts it back on the list.
    """

    def __init__(self, connection: Connection, keys: Keys, limits: SeriesLimits) -> None:
        self._connection = connection
        self._keys = keys
        self._own_keys = [keys.shared("admitted"), keys.shared("per_metric")]
        self._limits = limits
        self._admitted: set[str] = set()

    def admit(self, decoded: Decoded) -> Decoded:
        """Turn the rows of series that get no place into rejects."""
        observations = decoded.observations
        unknown = list(itertools.filterfalse(self._admitted.__contains__, observations.names))
        if not unknown:
            return decoded
        verdicts = dict(zip(unknown, self._ask(unknown, self._limits), strict=True))
        if len(self._admitted) > _REMEMBERED:
            self._admitted = set()
        self._admitted.update(name for name, verdict in verdicts.items() if not verdict)
        if not any(verdicts.values()):
            return decoded
        refused = np.array([bool(verdicts.get(name)) for name in observations.names])[observations.series]
        messages, first, counts = np.unique(
            observations.messages[refused], return_index=True, return_counts=True
        )
        names = [observations.names[index] for index in observations.series[refused][first].tolist()]
        rejects = [
            Reject(
                message=message, reason="series_limit", detail=self._detail(name, verdicts[name]), count=count
            )
            for message, name, count in zip(messages.tolist(), names, counts.tolist(), strict=True)
        ]
        kept = observations.select(~refused)
        return replace(decoded, observations=kept, rejects=[*decoded.rejects, *rejects])

    def admitted(self) -> int:
        """How many series have a place."""
        return int(self._connection.command("ZCARD", self._keys.shared("admitted")))

    def register(self, names: Sequence[str]) -> None:
        """List series that already exist, whatever the limits say."""
        self._ask(names, SeriesLimits(sys.maxsize, sys.maxsize))

    def release(self, names: Sequence[str]) -> None:
        self._admitted.difference_update(names)
        self._connection.call(Call(_RELEASE, self._own_keys, _with_metrics(names)))

    def reclaim(self, *, older_than: float = 300.0, sample: int = 500) -> None:
        """Free a sample of the places that a crash left without a series."""
        drawn = self._connection.command("ZRANDMEMBER", self._own_keys[0], sample, "WITHSCORES") or []
        cutoff = time.time() - older_than
        names = [
            name.decode() for name, at in zip(drawn[::2], drawn[1::2], strict=True) if float(at) <= cutoff
        ]
        scores = self._connection.commands(
            [("ZSCORE", self._keys.bucket(bucket_of(n), "index"), n) for n in names]
        )
        self.release([name for name, score in zip(names, scores, strict=True) if score is None])

    def _ask(self, names: Sequence[str], limits: SeriesLimits) -> list[int]:
        chunks = [_with_metrics(names[at : at + _CHUNK]) for at in range(0, len(names), _CHUNK)]
        calls = [Call(_ADMIT, self._own_keys, [limits.total, limits.per_metric, *chunk]) for chunk in chunks]
        return list(itertools.chain.from_iterable(self._connection.calls(calls)))

    def _detail(self, name: str, verdict: int) -> str:
        if verdict == _STORE_FULL:
            return (
                f"{name} is new, and the store is at its limit of {self._limits.total} series; "
                "delete some, or raise QUANTBAND_MAX_SERIES"
            )
        return (
            f"{name} is new, and its metric name is at its limit of {self._limits.per_metric} series; "
            "drop the label that keeps changing, or raise QUANTBAND_MAX_SERIES_PER_METRIC"
        )


def _with_metrics(names: Sequence[str]) -> list[str]:
    return [part for name in names for part in (name, parse_name(name)[0])]
