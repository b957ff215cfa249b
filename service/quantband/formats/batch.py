"""Where parsers put what they find, and the checks that every row passes on its way out."""

import math
from array import array
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantband.formats.limits import Limits
from quantband.formats.naming import Naming
from quantband.formats.reasons import SKIPS, Reason, Reject, Unusable
from quantband.series.durations import format_duration
from quantband.series.observations import Observations
from quantband.stats.arrays import Floats, Ints

SEPARATE_REJECTS = 20
"""A message's further rejects are summed by reason, so that garbage cannot fill the memory."""


@dataclass(frozen=True, slots=True)
class Decoded:
    """What a batch of messages held."""

    observations: Observations
    rejects: list[Reject]
    """Faulty input, in the order of the messages. One message may have several."""
    skipped: list[Reject]
    """Sound input that is not a sample, or that a rule dropped; summed by message and reason."""


@dataclass(frozen=True, slots=True)
class Rows:
    """Columns of equal length. NaN is a missing time or covariate."""

    series: Ints
    messages: Ints
    values: Floats
    times: Floats
    covariates: Floats

    def columns(self) -> tuple[NDArray[Any], ...]:
        return self.series, self.messages, self.values, self.times, self.covariates

    def take(self, rows: Ints) -> "Rows":
        return Rows(
            self.series[rows], self.messages[rows], self.values[rows], self.times[rows], self.covariates[rows]
        )

    def merge(self, other: "Rows") -> "Rows":
        """Interleave by message."""
        if not len(self.values) or not len(other.values):
            return self if len(self.values) else other
        joined = Rows(*map(np.concatenate, zip(self.columns(), other.columns(), strict=True)))
        return joined.take(np.argsort(joined.messages, kind="stable"))


class Batch:
    """Collects the rows and rejects of one call to the decoder, a message at a time."""

    def __init__(self, naming: Naming, limits: Limits) -> None:
        self.naming = naming
        self.limits = limits
        self._indexes: dict[str, int] = {}
        self._series, self._messages = array("q"), array("q")
        self._values, self._times, self._covariates = array("d"), array("d"), array("d")
        self._rejects: list[Reject] = []
        self._sums: dict[tuple[int, Reason], Unusable] = {}
        self.begin(0, None)

    def begin(self, message: int, key: bytes | None) -> None:
        """Attribute all that follows to this message."""
        self._message = message
        self._key = key
        self._separate = 0
        self._spelled: dict[Hashable, int | Unusable] = {}

    def index(self, name: str) -> int:
        """The number by which rows refer to a canonical name."""
        return self._indexes.setdefault(name, len(self._indexes))

    def series(self, metric: str, labels: Mapping[str, str], spelling: Hashable = None) -> int:
        """The index of a series, after rules and limits. Raises Unusable.

        A format whose series share labels passes a `spelling` that identifies this one and is cheap to hash.
        """
        return self._resolve(spelling or ("parts", metric, *labels.items()), metric, labels, whole=False)

    def named(self, name: str | None, labels: Mapping[str, str]) -> int:
        """`series`, for a whole name, which falls back to the message's key."""
        if not name:
            name = self._key_as_name()
        return self._resolve(("whole", name, *labels.items()), name, labels, whole=True)

    def add(self, series: int, value: float, time: float = math.nan, covariate: float = math.nan) -> None:
        """Add a finite value, with its time in seconds."""
        self._series.append(series)
        self._messages.append(self._message)
        self._values.append(value)
        self._times.append(time)
        self._covariates.append(covariate)

    def extend(self, series: int, values: Floats, times: Floats, covariates: Floats) -> None:
        """`add`, for arrays of equal length."""
        self._series.extend(array("q", [series]) * len(values))
        self._messages.extend(array("q", [self._message]) * len(values))
        self._values.frombytes(values.tobytes())
        self._times.frombytes(times.tobytes())
        self._covariates.frombytes(covariates.tobytes())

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

    def finish(self, times: Sequence[float], now: float, more: Rows | None = None) -> Decoded:
        """Merge in rows that were decoded in bulk, settle every row's time, and hand it all over."""
        rows = Rows(
            *map(np.asarray, (self._series, self._messages, self._values, self._times, self._covariates))
        )
        rows = self._in_time(_with_times(rows.merge(more) if more else rows, times, now), now)
        skipped: list[Reject] = []
        for (message, reason), total in self._sums.items():
            kind = skipped if reason in SKIPS else self._rejects
            kind.append(Reject(message, reason.value, total.detail, total.count))
        self._rejects.sort(key=lambda reject: reject.message)
        return Decoded(_observations(list(self._indexes), rows), self._rejects, skipped)

    def _resolve(self, spelling: Hashable, text: str, labels: Mapping[str, str], *, whole: bool) -> int:
        found = self._spelled.get(spelling)
        if found is None:
            if len(self._spelled) >= self.limits.max_names_per_message:
                raise Unusable(
                    Reason.TOO_MANY_NAMES,
                    f"the message names over {self.limits.max_names_per_message} series; "
                    "split it, or raise inputs.limits.max_names_per_message",
                )
            naming = self.naming
            work_out = naming.from_name if whole else naming.from_parts
            try:
                found = self.index(
                    naming.known.get(spelling) or naming.remember(spelling, work_out(text, labels))
                )
            except Unusable as problem:
                found = Unusable(problem.reason, problem.detail)
            self._spelled[spelling] = found
        if isinstance(found, Unusable):
            raise Unusable(found.reason, found.detail)
        return found

    def _key_as_name(self) -> str:
        if not self._key:
            raise Unusable(Reason.NO_SERIES, 'no series is named; add "series", or make it the Kafka key')
        try:
            return self._key.decode()
        except UnicodeDecodeError:
            raise Unusable(Reason.BAD_NAME, 'the Kafka key is not UTF-8 text; add "series"') from None

    def _in_time(self, rows: Rows, now: float) -> Rows:
        future, ancient = rows.times > now + self.limits.max_future, rows.times < 0
        if not (future.any() or ancient.any()):
            return rows
        for reason, wrong in ((Reason.FUTURE_TIMESTAMP, future), (Reason.BAD_TIMESTAMP, ancient)):
            messages, first, counts = np.unique(rows.messages[wrong], return_index=True, return_counts=True)
            for message, time, count in zip(messages, rows.times[wrong][first], counts, strict=True):
                self._rejects.append(
                    Reject(int(message), reason.value, self._untimely(time, now), int(count))
                )
        return rows.take(np.flatnonzero(~(future | ancient)))

    def _untimely(self, time: float, now: float) -> str:
        if time < 0:
            return "the timestamp is before 1970; send a later one, or none"
        ahead = format_duration(round(time - now)) if time - now < 1e9 else "decades"
        return (
            f"the timestamp is {ahead} ahead of the clock, over the limit of "
            f"{format_duration(self.limits.max_future)}; check the sender's clock and time zone, "
            "or raise inputs.limits.max_future"
        )


def _with_times(rows: Rows, fallbacks: Sequence[float], now: float) -> Rows:
    missing = np.isnan(rows.times)
    if not missing.any():
        return rows
    given = np.asarray(fallbacks, dtype=np.float64)
    # Kafka gives a record that has no timestamp a negative one.
    given = np.where(given >= 0, given, now)
    return replace(rows, times=np.where(missing, given[rows.messages], rows.times))


def _observations(names: list[str], rows: Rows) -> Observations:
    series = rows.series
    used = np.bincount(series, minlength=len(names)) > 0
    if not used.all():
        names = [name for name, has_rows in zip(names, used, strict=True) if has_rows]
        series = (np.cumsum(used) - 1)[series]
    covariates = None if np.isnan(rows.covariates).all() else rows.covariates
    return Observations(names, series, rows.values, rows.times, covariates, rows.messages)
