"""What a baseline rule has learnt of a series, in bounded memory, and its stored form."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from quantband.alerts.baseline.days import CENTRES, PEAKS
from quantband.alerts.baseline.reading import CEILING, COUNT, ERROR, START, VALUE
from quantband.alerts.baseline.scan import CENTRE, PEAK, RISES
from quantband.alerts.baseline.tuning import Tuning
from quantband.stats.arrays import Floats
from quantband.stats.codec import pack, unpack
from quantband.stats.jit import compiled, leaf

HOUR, DAY = 3600.0, 86_400.0


class PastRecord(msgspec.Struct, array_like=True):
    """The stored form of `Past`. A table may have any number of rows, and records name their stretches."""

    signs: tuple[int, ...]
    stretches: tuple[int, ...]
    recent: bytes
    noise: bytes
    hours: bytes
    records: bytes
    marks: tuple[int, int, float, float]


@dataclass(slots=True)
class Past:
    """The arrays' last axis is the lane. `days.py` describes the hours and the records."""

    recent: Floats
    """The readings of the last windows, in alert or not."""
    noise: Floats
    """The sampling variance of a healthy window, times its count: a running mean over `seen` dense ones."""
    hours: Floats
    records: Floats
    seen: int = 0
    hour: int = 0
    """The number of the last of the hours."""
    day: float = 0.0
    """When the last day of the records began. Days run from the first record, so that each is whole."""
    settles_at: float = -math.inf
    """Until then the hours have not all seen a new normal, and set no ceiling."""

    @classmethod
    def blank(cls, lanes: int, tuning: Tuning) -> "Past":
        hours, records = np.empty((0, PEAKS + 1, lanes)), np.empty((0, len(tuning.stretches), lanes))
        return cls(np.empty((0, CEILING + 1, lanes)), np.zeros((1, lanes)), hours, records)

    def rows_at(self, start: float) -> tuple[float, float]:
        """A window's row in the hours and in the records."""
        hours, days = start // HOUR - self.hour, (start - self.day) // DAY
        return len(self.hours) - 1 + hours, len(self.records) - 1 + days

    def before(self, start: float, tuning: Tuning) -> Floats:
        """The readings that a stretch can reach, if it ends with the window that begins at `start`."""
        end = len(self.recent)
        while end and self.recent.item(end - 1, START, 0) >= start:
            end -= 1
        return self.recent[max(end + 1 - tuning.stretches[-1], 0) : end]

    def note(
        self, start: float, recent: Floats, found: Floats, sets_records: bool, most: int, tuning: Tuning
    ) -> None:
        """Take a closed window, with the readings up to it and what the scan found.

        The noise is that of about the `most` last windows that were healthy and dense. It is 0 for any other.
        """
        if (hours := int(start // HOUR) - self.hour if len(self.hours) else 1) > 0:
            kept = 24 * tuning.season_days + tuning.season_hours + 1
            self.hours, self.hour = _grown(self.hours, hours, kept), int(start // HOUR)
        if sets_records and not len(self.records):
            self.day = start - DAY
        if sets_records and (days := int((start - self.day) // DAY)) > 0:
            self.records, self.day = _grown(self.records, days, tuning.record_days + 1), self.day + days * DAY
        self.recent, self.seen = recent, self.seen + (most > 0)
        _learn(self.hours, self.records, self.noise, recent, found, sets_records, min(self.seen, most))

    def to_record(self, signs: tuple[int, ...], tuning: Tuning) -> PastRecord:
        tables = pack(self.recent), pack(self.noise), pack(self.hours, "<f4"), pack(self.records, "<f4")
        return PastRecord(signs, tuning.stretches, *tables, (self.seen, self.hour, self.day, self.settles_at))

    @classmethod
    def from_record(cls, record: PastRecord, lanes: int, tuning: Tuning) -> "Past":
        """Raises ValueError if the parts do not fit together."""
        records = singles(record.records, len(record.stretches), lanes)
        if record.stretches != tuning.stretches:
            records = records[:, np.abs(np.subtract.outer(tuning.stretches, record.stretches)).argmin(axis=1)]
        recent, noise = unpack(record.recent, -1, CEILING + 1, lanes), unpack(record.noise, 1, lanes)
        hours = singles(record.hours, PEAKS + 1, lanes)
        return cls(recent, noise, hours, np.ascontiguousarray(records), *record.marks)


def singles(data: bytes, *row: int) -> Floats:
    return np.frombuffer(data, "<f4").reshape(-1, *row).astype(np.float64)


def _grown(table: Floats, rows: int, kept: int) -> Floats:
    return np.concatenate([table, np.full((min(rows, kept), *table.shape[1:]), -np.inf)])[-kept:]


@leaf
def _as_stored(value: float) -> float:
    """Rounded to single precision, so that it makes no difference when the state is stored and read back."""
    return float(np.float64(np.float32(value)))


@compiled
def _learn(
    hours: Floats,
    records: Floats,
    noise: Floats,
    recent: Floats,
    found: Floats,
    sets_records: bool,
    seen: int,
) -> None:
    """Raise the last rows of the hours and the records, and move the noise, a mean of `seen` windows."""
    for lane in range(found.shape[1]):
        hours[-1, CENTRES, lane] = max(hours[-1, CENTRES, lane], _as_stored(found[CENTRE, lane]))
        hours[-1, PEAKS, lane] = max(hours[-1, PEAKS, lane], _as_stored(found[PEAK, lane]))
        for index in range(records.shape[1] * sets_records):
            records[-1, index, lane] = max(records[-1, index, lane], _as_stored(found[RISES + index, lane]))
        if seen:
            noise[0, lane] += (recent[-1, ERROR, lane] ** 2 * recent[-1, COUNT, lane] - noise[0, lane]) / seen


def reference(table: Floats, start: float, days: int, around: float) -> tuple[Floats, int]:
    """The healthy windows near this time on earlier days, and how many days those are. One is too few."""
    back = np.round((start - table[:, START]) / DAY)
    chosen = (back >= 1) & (back <= days) & (np.abs(start - back * DAY - table[:, START]) <= around)
    known = len(np.unique(back[chosen]))
    return table[chosen & (known > 1)], max(known, 1)


def typical(healthy: Floats) -> Floats:
    """The median at each level."""
    ordered = np.sort(healthy[:, VALUE:], axis=0)
    middle: Floats = ordered[(len(ordered) - 1) // 2] / 2 + ordered[len(ordered) // 2] / 2
    return middle


def shifted(healthy: Floats, old: Floats, new: Floats) -> Floats:
    """The table moved at each level as from `old` to `new`: in proportion, where both are positive."""
    moved, estimates = healthy.copy(), healthy[:, VALUE:]
    with np.errstate(all="ignore"):
        estimates = np.where((old > 0) & (new > 0), estimates / old * new, estimates - old + new)
    moved[:, VALUE:] = np.where(np.isfinite(estimates), estimates, new)
    return moved
