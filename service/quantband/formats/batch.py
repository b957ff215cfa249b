"""Where parsers put what they find, and the checks that every row passes on its way out."""

import math
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from quantband.formats.decoded import Decoded
from quantband.formats.limits import Limits
from quantband.formats.naming import Attribution, Naming
from quantband.formats.numbering import Numbering, in_full
from quantband.formats.reasons import SKIPS, Reason, Reject, Unusable
from quantband.series.observations import Observations, Outcome
from quantband.series.scrapes import Scrape
from quantband.spelling.durations import format_duration
from quantband.stats.arrays import Floats, Ints

SEPARATE_REJECTS = 20
"""A message's further rejects are summed by reason, so that garbage cannot fill the memory."""
HOPELESS = 10_000
"""After this many items in a row that are empty or not even in a format, a message is given up."""

_LABELS_IN_A_NAME = 8
_UNREADABLE = frozenset({Reason.NOT_JSON, Reason.UNKNOWN_FORMAT, Reason.MALFORMED, Reason.TOO_DEEP})

Item = TypeVar("Item")


class Family(NamedTuple):
    """What several series have in common."""

    stem: str
    labels: Mapping[str, str]
    pairs: frozenset[tuple[str, str]]
    """The labels again, in a form that remembers its hash."""


class Batch:
    """Collects the rows and rejects of one call to the decoder, a message at a time."""

    def __init__(self, naming: Naming, limits: Limits, numbering: Numbering | None = None) -> None:
        self.naming = naming
        self.limits = limits
        self.numbering = numbering or Numbering()
        self._indexes = self.numbering.indexes
        self._series, self._messages = array("q"), array("q")
        self._values, self._times, self._covariates = array("d"), array("d"), array("d")
        self._weights: dict[int, float] = {}
        self._scrapes: dict[int, Scrape] = {}
        self._rejects: list[Reject] = []
        self._sums: dict[tuple[int, Reason], Unusable] = {}
        self.begin(0, None)

    def begin(self, message: int, key: bytes | None) -> None:
        """Attribute all that follows to this message."""
        self._message = message
        self.key = key
        self._separate = self._names = 0
        self._before = self._progress()
        self._spelled: dict[Hashable, str | Unusable] = {}
        self.parts: dict[Any, Any] = {}
        """The samples of classic histograms, which `histograms/classic.py` gathers until the message ends."""

    def end(self) -> None:
        """Count a message that gave nothing at all, such as a comment, so that none passes unseen."""
        if self._progress() == self._before:
            self.refuse(Unusable(Reason.NOT_A_SAMPLE, "the message holds no data"))

    def _progress(self) -> int:
        return len(self._values) + len(self._rejects) + len(self._sums)

    def indexes(self, names: Iterable[Any], count: int) -> Ints:
        """The numbers by which rows refer to so many names, or `NO_SERIES` for an empty one."""
        return np.fromiter(map(self._indexes.__getitem__, names), np.int64, count)

    def names_if_plain(self) -> tuple[Attribution, ...]:
        """Each row's series; or none unless all are plain values, and no name counted for several."""
        if self._rejects or self._sums or self._scrapes or self._names > len(self._spelled):
            return ()
        names = list(map(self.numbering.keys().__getitem__, self._series))
        for row, weight in self._weights.items():
            names[row] = (*in_full(names[row])[:3], weight)
        return tuple(names)

    def series(
        self,
        metric: str,
        labels: Mapping[str, str],
        unit: str | None = None,
        outcome: Outcome = Outcome.UNKNOWN,
        alias: str = "",
    ) -> int:
        """The index of a series, after rules and limits. `keep` and `drop` see its alias. Raises Unusable."""
        pairs = self.family(metric, labels).pairs
        spelling = (metric, pairs, alias) if alias else (metric, pairs)
        return self._resolve(spelling, metric, labels, unit, outcome, whole=False, alias=alias)

    def family(self, stem: str, labels: Mapping[str, str]) -> Family:
        """Prepare for series that share labels and the start of their metric. Raises Unusable."""
        self.naming.check_as_sent(stem, labels)
        return Family(stem, labels, frozenset(labels.items()))

    def member(self, family: Family, ending: str = "", unit: str | None = None) -> int:
        """`series`, for one of a family, at a cost that does not grow with the labels."""
        metric = family.stem + ending
        return self._resolve(
            (metric, family.pairs), metric, family.labels, unit, Outcome.UNKNOWN, whole=False
        )

    def named(
        self,
        name: str | None,
        labels: Mapping[str, str],
        unit: str | None = None,
        outcome: Outcome = Outcome.UNKNOWN,
    ) -> int:
        """`series`, for a whole name, which falls back to the message's key."""
        name = name or self.key_as_name()
        return self._resolve(("whole", name, *labels.items()), name, labels, unit, outcome, whole=True)

    def add(
        self,
        series: int,
        value: float,
        time: float = math.nan,
        covariate: float = math.nan,
        weight: float = 1.0,
    ) -> None:
        """Add a finite value, with its time in seconds. It stands for `weight` requests."""
        if weight != 1:
            self._weights[len(self._values)] = weight
        self._series.append(series)
        self._messages.append(self._message)
        self._values.append(value)
        self._times.append(time)
        self._covariates.append(covariate)

    def add_scrape(self, series: int, scrape: Scrape, time: float = math.nan, weight: float = 1.0) -> None:
        """Add a histogram, or a part of one, that has been checked."""
        self._scrapes[len(self._values)] = scrape
        self.add(series, 0.0, time, weight=weight)

    def extend(
        self, series: int | Ints, values: Floats, times: Floats, covariates: Floats, weight: float = 1.0
    ) -> None:
        """`add`, for arrays of equal length."""
        if weight != 1:
            self._weights |= dict.fromkeys(range(len(self._values), len(self._values) + len(values)), weight)
        self._series.frombytes(np.full(len(values), series, np.int64).tobytes())
        self._messages.extend(array("q", [self._message]) * len(values))
        self._values.frombytes(values.tobytes())
        self._times.frombytes(times.tobytes())
        self._covariates.frombytes(covariates.tobytes())

    def each(self, items: Sequence[Item], read: Callable[[Item, "Batch"], None], noun: str) -> None:
        """Read items one by one, so that a bad one costs only itself."""
        unreadable = 0
        for number, item in enumerate(items, 1):
            try:
                read(item, self)
                unreadable = 0
            except Unusable as problem:
                self.refuse(problem, f"{noun} {number}" if len(items) > 1 else "")
                unreadable += problem.reason in _UNREADABLE or item == {}
                if unreadable >= HOPELESS and number < len(items):
                    detail = f"{HOPELESS} {noun}s in a row made no sense, so the rest was not read"
                    self._rejects.append(
                        Reject(self._message, problem.reason.value, detail, len(items) - number)
                    )
                    return

    def refuse(self, problem: Unusable, where: str = "") -> None:
        """Record a reject or a skip. `where` places it in the message, such as `line 3`."""
        reason = problem.reason
        separate = reason not in SKIPS and self._separate < SEPARATE_REJECTS
        if not separate and (total := self._sums.get((self._message, reason))):
            total.count += problem.count
            return
        detail = f"{where}: {problem.detail}" if where else problem.detail
        if separate:
            self._separate += 1
            self._rejects.append(Reject(self._message, reason.value, detail, problem.count))
        else:
            self._sums[self._message, reason] = Unusable(reason, detail, problem.count)

    def finish(self, times: Sequence[float], now: float, more: Observations | None = None) -> Decoded:
        """Merge in rows that were decoded in bulk, settle every row's time, and hand it all over."""
        series, values, seconds, covariates, messages = map(
            np.asarray, (self._series, self._values, self._times, self._covariates, self._messages)
        )
        weights, scrapes = _column(self._weights, len(series), 1.0), _column(self._scrapes, len(series), None)
        rows = Observations(
            [], series, values, seconds, covariates, messages, weights=weights, scrapes=scrapes
        )
        if more:
            rows = Observations.stack([rows, more], []) if rows else more
            if (rows.messages[1:] < rows.messages[:-1]).any():
                rows = rows.take(rows.messages.argsort(kind="stable"))
        rows, given = self.numbering.named(self._in_time(_with_times(rows, times, now), now))
        skipped: list[Reject] = []
        for (message, reason), total in self._sums.items():
            kind = skipped if reason in SKIPS else self._rejects
            kind.append(Reject(message, reason.value, total.detail, total.count))
        self._rejects.sort(key=lambda reject: reject.message)
        return Decoded(rows, self._rejects, skipped, given)

    def _resolve(
        self,
        spelling: Hashable,
        text: str,
        labels: Mapping[str, str],
        unit: str | None,
        outcome: Outcome,
        *,
        whole: bool,
        alias: str = "",
    ) -> int:
        found = self._spelled.get(spelling)
        if found is None:
            self.check_room(self._names)
            self._names += names_in(labels)
            naming = self.naming
            work_out = naming.from_name if whole else partial(naming.from_parts, alias=alias)
            try:
                found = naming.known.get(spelling) or naming.remember(spelling, work_out(text, labels))
            except Unusable as problem:
                found = Unusable(problem.reason, problem.detail)
            self._spelled[spelling] = found
        if isinstance(found, Unusable):
            raise Unusable(found.reason, found.detail)
        return self._indexes[(found, unit, outcome, 1.0) if unit or outcome else found]

    def check_room(self, names: int) -> None:
        """Raise Unusable if a message that has so many names may have no more."""
        if names >= self.limits.max_names_per_message:
            raise Unusable(
                Reason.TOO_MANY_NAMES,
                f"the message is over the limit of {self.limits.max_names_per_message} names; "
                "split it, or raise inputs.limits.max_names_per_message",
            )

    def key_as_name(self) -> str:
        if not self.key:
            raise Unusable(Reason.NO_SERIES, 'no series is named; add "series", or make it the Kafka key')
        try:
            return self.key.decode()
        except UnicodeDecodeError:
            raise Unusable(Reason.BAD_NAME, 'the Kafka key is not UTF-8 text; add "series"') from None

    def _in_time(self, rows: Observations, now: float) -> Observations:
        future, ancient = rows.times > now + self.limits.max_future, rows.times < 0
        if not (future.any() or ancient.any()):
            return rows
        for reason, wrong in ((Reason.FUTURE_TIMESTAMP, future), (Reason.BAD_TIMESTAMP, ancient)):
            messages, first, counts = np.unique(rows.messages[wrong], return_index=True, return_counts=True)
            for message, time, count in zip(messages, rows.times[wrong][first], counts, strict=True):
                self._rejects.append(
                    Reject(int(message), reason.value, self._untimely(time, now), int(count))
                )
        return rows.take(~(future | ancient))

    def _untimely(self, time: float, now: float) -> str:
        if time < 0:
            return "the timestamp is before 1970; send a later one, or none"
        ahead = format_duration(round(time - now)) if time - now < 1e9 else "decades"
        return (
            f"the timestamp is {ahead} ahead of the clock, over the limit of "
            f"{format_duration(self.limits.max_future)}; check the sender's clock and time zone, "
            "or raise inputs.limits.max_future"
        )


def names_in(labels: Sized) -> int:
    """How many names one with these labels counts for."""
    return max(1, len(labels) // _LABELS_IN_A_NAME)


def _column(given: Mapping[int, object], length: int, absent: object) -> NDArray[Any] | None:
    """A column that few rows have an entry in, or None if none has."""
    if not given:
        return None
    column = np.full(length, absent)
    column[list(given)] = np.fromiter(given.values(), column.dtype, len(given))
    return column


def _with_times(rows: Observations, fallbacks: Sequence[float], now: float) -> Observations:
    """Give rows that have no time their message's. `fallbacks` is not touched unless one needs it."""
    if not (missing := np.isnan(rows.times)).any():
        return rows
    given = np.fromiter(fallbacks, np.float64, len(fallbacks))
    # Kafka gives a record that has no timestamp a negative one.
    given = np.where(given >= 0, given, now)
    return replace(rows, times=np.where(missing, given[rows.messages], rows.times))
