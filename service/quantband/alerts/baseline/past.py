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
from quantband.stats.jit import inner, leaf

HOUR, DAY = 3600.0, 86_400.0
SEEN, LAST_HOUR, DAY_BEGAN, SETTLES_AT = range(4)
"""The *marks*: how many windows the noise has seen; the number of the last of the hours; when the last day of
the records began, as days run from the first record so that each is whole; and until when the hours have not
all seen a new normal, and so set no ceiling."""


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
    """The sampling variance of a healthy window, times its count: a running mean over the dense ones."""
    hours: Floats
    records: Floats
    marks: Floats

    @classmethod
    def blank(cls, lanes: int, tuning: Tuning) -> "Past":
        hours, records = np.empty((0, PEAKS + 1, lanes)), np.empty((0, len(tuning.stretches), lanes))
        marks = np.array([0, 0, 0, -math.inf])
        return cls(np.empty((0, CEILING + 1, lanes)), np.zeros((1, lanes)), hours, records, marks)

    def to_record(self, signs: tuple[int, ...], tuning: Tuning) -> PastRecord:
        tables = pack(self.recent), pack(self.noise), pack(self.hours, "<f4"), pack(self.records, "<f4")
        seen, hour, day, settles_at = self.marks.tolist()
        return PastRecord(signs, tuning.stretches, *tables, (int(seen), int(hour), day, settles_at))

    @classmethod
    def from_record(cls, record: PastRecord, lanes: int, tuning: Tuning) -> "Past":
        """Raises ValueError if the parts do not fit together."""
        records = singles(record.records, len(record.stretches), lanes)
        if record.stretches != tuning.stretches:
            records = records[:, np.abs(np.subtract.outer(tuning.stretches, record.stretches)).argmin(axis=1)]
        recent, noise = unpack(record.recent, -1, CEILING + 1, lanes), unpack(record.noise, 1, lanes)
        hours = singles(record.hours, PEAKS + 1, lanes)
        return cls(recent, noise, hours, np.ascontiguousarray(records), np.array(record.marks))


def singles(data: bytes, *row: int) -> Floats:
    return np.frombuffer(data, "<f4").reshape(-1, *row).astype(np.float64)


@inner
def _grown(table: Floats, rows: int, kept: int) -> Floats:
    out = np.empty((min(len(table) + rows, kept), table.shape[1], table.shape[2]))
    for row in range(len(out)):
        old = row + len(table) + rows - len(out)
        for part in range(out.shape[1]):
            for lane in range(out.shape[2]):
                out[row, part, lane] = table[old, part, lane] if old < len(table) else -np.inf
    return out


@leaf
def _as_stored(value: float) -> float:
    """Rounded to single precision, so that it makes no difference when the state is stored and read back."""
    return float(np.float64(np.float32(value)))


@inner
def note(
    tables: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    sets_records: bool,
    seen: float,
    tuning: Tuning,
) -> tuple[Floats, Floats]:
    """The hours and the records with a closed window in them. It moves the noise, a mean of `seen` windows.

    `tables` are the readings up to it and what the scan found, and then those of the `Past`.
    """
    recent, found, hours, records, noise, marks = tables
    start = recent[-1, START, 0]
    more = int(start // HOUR - marks[LAST_HOUR]) if len(hours) else 1
    if more > 0:
        hours = _grown(hours, more, 24 * tuning.season_days + tuning.season_hours + 1)
        marks[LAST_HOUR] = start // HOUR
    if sets_records and not len(records):
        marks[DAY_BEGAN] = start - DAY
    more = int((start - marks[DAY_BEGAN]) // DAY)
    if sets_records and more > 0:
        records = _grown(records, more, tuning.record_days + 1)
        marks[DAY_BEGAN] += more * DAY
    for lane in range(found.shape[1]):
        hours[-1, CENTRES, lane] = max(hours[-1, CENTRES, lane], _as_stored(found[CENTRE, lane]))
        hours[-1, PEAKS, lane] = max(hours[-1, PEAKS, lane], _as_stored(found[PEAK, lane]))
        for index in range(records.shape[1] * sets_records):
            records[-1, index, lane] = max(records[-1, index, lane], _as_stored(found[RISES + index, lane]))
        if seen:
            noise[0, lane] += (recent[-1, ERROR, lane] ** 2 * recent[-1, COUNT, lane] - noise[0, lane]) / seen
    return hours, records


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
