"""The limits on how many series there are, in all, for each metric name, and for each service's spans."""

import itertools
import math
import sys
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantband.formats.decoder import Decoded, Reason, Reject
from quantband.formats.otlp import SERVICE_LABEL, SPAN_METRIC
from quantband.series.history.ended import Ended
from quantband.series.name import parse_name
from quantband.series.observations import Observations
from quantband.series.scrapes import Form
from quantband.store.connection import Call, Connection, Script
from quantband.store.keys import Keys, bucket_of

_ADMIT, _RELEASE = Script.load("admit"), Script.load("release")
_REMEMBERED = 250_000
_CHUNK = 2000
_LIVE_SECONDS = 300.0
"""A scrape that is younger is taken for no replay, which spares live traffic a read."""
_STORE_FULL, _OWNER_FULL = 1, 3


@dataclass(frozen=True, slots=True)
class SeriesLimits:
    total: int = 200_000
    per_metric: int = 100_000

    @property
    def with_owners(self) -> int:
        """The most series of spans, which all services share one metric name for.

        Once that name is at `per_metric`, services that have few series share half of the rest of the store.
        """
        return (self.total + self.per_metric + 1) // 2


class Quota:
    """Decides which new series get a place. A series that has one is never refused.

    A process remembers whom it admitted, so only new names cost a round trip. If such a series is deleted and
    written again, its first fold puts it back on the list.
    """

    def __init__(
        self,
        connection: Connection,
        keys: Keys,
        limits: SeriesLimits,
        clock: Callable[[], float],
        ended_among: Callable[[Sequence[str]], Mapping[str, Ended]],
    ) -> None:
        self._clock, self._ended_among = clock, ended_among
        self._connection = connection
        self._keys = keys
        self._own_keys = [keys.shared("admitted"), keys.shared("per_metric")]
        self._owner_keys = [keys.shared("owned"), keys.shared("per_owner")]
        self._limits = limits
        self._admitted: set[str] = set()

    def admit(self, decoded: Decoded) -> Decoded:
        """Turn the rows of series that get no place into rejects."""
        decoded = self._without_strays(self._without_replays(decoded))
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
        kept, rejects = _without(
            observations,
            {name for name, verdict in verdicts.items() if verdict},
            "series_limit",
            lambda name: self._detail(name, verdicts[name]),
        )
        return replace(decoded, observations=kept, rejects=[*decoded.rejects, *rejects])

    def known(self, names: Iterable[str]) -> int:
        """How many of some series, from the first on, are remembered to have a place."""
        return len(list(itertools.takewhile(self._admitted.__contains__, names)))

    def _without_replays(self, decoded: Decoded) -> Decoded:
        """A series that has ended knows its senders no more, and would count their old scrapes again."""
        rows = decoded.observations
        if rows.scrapes is None or not (is_old := rows.times < self._clock() - _LIVE_SECONDS).any():
            return decoded
        if not (ended := self._ended_among([rows.names[own] for own in np.unique(rows.series[is_old])])):
            return decoded
        newest = np.array([ended[name].newest if name in ended else -math.inf for name in rows.names])
        is_total = np.array([own is not None and own.form is not Form.DELTA for own in rows.scrapes])
        return replace(decoded, observations=rows.select(~is_total | (rows.times > newest[rows.series])))

    def _without_strays(self, decoded: Decoded) -> Decoded:
        """A sum, a start time or a stale marker begins no series: a summary or a counter has those too."""
        rows = decoded.observations
        if rows.scrapes is None:
            return decoded
        begins = np.array([own is None or bool(own.edges) for own in rows.scrapes], np.bool_)
        lacking = np.bincount(rows.series[begins], minlength=len(rows.names)) == 0
        unknown = [name for name in itertools.compress(rows.names, lacking) if name not in self._admitted]
        places = self._connection.command("ZMSCORE", self._own_keys[0], *unknown) if unknown else []
        if not (strays := {name for name, place in zip(unknown, places, strict=True) if place is None}):
            return decoded
        kept, skips = _without(
            rows, strays, Reason.AGGREGATE.value, "{} is a part of no known histogram".format
        )
        return replace(decoded, observations=kept, skipped=[*decoded.skipped, *skips])

    def admitted(self) -> int:
        """How many series have a place."""
        return int(self._connection.command("ZCARD", self._keys.shared("admitted")))

    def register(self, names: Sequence[str]) -> None:
        """List series that already exist, whatever the limits say."""
        self._ask(names, SeriesLimits(sys.maxsize, sys.maxsize))

    def release(self, names: Sequence[str], *, are_gone: bool = True) -> None:
        """Free some places. A metric's unit goes with the last of its series, if those are gone."""
        self._admitted.difference_update(names)
        described = list(map(_described, names))
        if owned := [part for name, _, owner in described if owner for part in (name, owner)]:
            self._connection.call(Call(_RELEASE, self._owner_keys, owned))
        by_metric = [part for name, metric, _ in described for part in (name, metric)]
        self._connection.call(
            Call(_RELEASE, self._own_keys + [self._keys.shared("units")] * are_gone, by_metric)
        )

    def reclaim(self, *, older_than: float = 300.0, sample: int = 500) -> None:
        """Free a sample of the places that a crash left without a series."""
        drawn = self._connection.command("ZRANDMEMBER", self._own_keys[0], sample, "WITHSCORES") or []
        cutoff = self._clock() - older_than
        names = [
            name.decode() for name, at in zip(drawn[::2], drawn[1::2], strict=True) if float(at) <= cutoff
        ]
        scores = self._connection.commands(
            [("ZSCORE", self._keys.bucket(bucket_of(n), "index"), n) for n in names]
        )
        self.release([name for name, score in zip(names, scores, strict=True) if score is None])

    def _ask(self, names: Sequence[str], limits: SeriesLimits) -> list[int]:
        keys, most = self._own_keys + self._owner_keys, (limits.total, limits.per_metric, limits.with_owners)
        chunks = (map(_described, names[at : at + _CHUNK]) for at in range(0, len(names), _CHUNK))
        calls = [Call(_ADMIT, keys, [*most, *itertools.chain.from_iterable(chunk)]) for chunk in chunks]
        return list(itertools.chain.from_iterable(self._connection.calls(calls)))

    def _detail(self, name: str, verdict: int) -> str:
        if verdict == _STORE_FULL:
            return (
                f"{name} is new, and the store is at its limit of {self._limits.total} series; "
                "delete some, or raise QUANTBAND_MAX_SERIES"
            )
        if verdict == _OWNER_FULL:
            return (
                f"{name} is new, and its service has its share of the series of spans; "
                "keep ids out of span names, or raise QUANTBAND_MAX_SERIES_PER_METRIC"
            )
        return (
            f"{name} is new, and its metric name is at its limit of {self._limits.per_metric} series; "
            "drop the label that keeps changing, or raise QUANTBAND_MAX_SERIES_PER_METRIC"
        )


def _without(
    rows: Observations, names: Container[str], reason: str, detail: Callable[[str], str]
) -> tuple[Observations, list[Reject]]:
    """The rows of all but some series, and a reject for each message that had others."""
    refused = np.array([name in names for name in rows.names])[rows.series]
    messages, first, counts = np.unique(rows.messages[refused], return_index=True, return_counts=True)
    each = zip(messages.tolist(), rows.series[refused][first].tolist(), counts.tolist(), strict=True)
    return rows.select(~refused), [
        Reject(at, reason, detail(rows.names[own]), count) for at, own, count in each
    ]


def _described(name: str) -> tuple[str, str, str]:
    """The name, its metric, and its owner, which is empty unless unrelated senders share that metric."""
    metric, labels = parse_name(name)
    service = labels.get(SERVICE_LABEL) if metric == SPAN_METRIC else None
    return name, metric, service or ""
