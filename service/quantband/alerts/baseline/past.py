"""What a baseline rule has learnt of a series, in bounded memory, and its stored form."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from quantband.alerts.baseline.healthy import with_row
from quantband.alerts.baseline.scale import scaled, unscaled
from quantband.alerts.baseline.seasons import HOUR, HOURS
from quantband.alerts.baseline.stretches import LONGEST, STRETCHES, is_sparse, stretch_mean
from quantband.stats.arrays import Floats
from quantband.stats.codec import pack, unpack
from quantband.stats.jit import compiled, inner

RECENT = 2 * LONGEST
"""A window's departure joins the records only once so many have followed, or a change would hide itself."""
RECORD_DAYS = 8
VALUE, USUAL, DEPARTURE, PEAK, UNIT, ESTIMATE, OWN_SLOPE = range(7)
"""The rows of what is read from a window, by lane. The first three are kept."""
MEAN, HIGH = range(2)
SIZE, SLOPE, EFFECT, RESTLESSNESS = range(4)
_TRAIT_WINDOWS, _LONG_TRAIT_WINDOWS = 100, 1000
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


class PastRecord(msgspec.Struct, array_like=True):
    """The stored form of `Past`."""

    signs: tuple[int, ...]
    windows: bytes
    recent: bytes
    traits: bytes
    seen: int
    hours: bytes
    hour: int
    in_hour: int
    records: bytes
    day: int


@dataclass(slots=True)
class Past:
    """The arrays' last axis is the lane."""

    signs: tuple[int, ...]
    windows: Floats
    """The start and count of each of the last windows, in alert or not."""
    recent: Floats
    """Their `VALUE`, `USUAL` value and `DEPARTURE` from what was expected."""
    traits: Floats
    """Running means over `seen` healthy windows: `SIZE`, `SLOPE`, design `EFFECT` and `RESTLESSNESS`."""
    seen: int
    hours: Floats
    """The `MEAN` and the `HIGH` of each hour, up to number `hour`, which has had `in_hour` windows."""
    hour: int
    in_hour: int
    records: Floats
    """By day, up to the one numbered `day`: the largest mean of each stretch, and the highest value."""
    day: int

    @classmethod
    def blank(cls, signs: tuple[int, ...], lanes: int) -> "Past":
        traits = np.array([[0.0], [np.nan], [1.0], [0.0]]).repeat(lanes, axis=1)
        hours, records = np.empty((0, 2, lanes)), np.full((RECORD_DAYS, len(STRETCHES) + 1, lanes), -np.inf)
        return cls(signs, np.empty((0, 2)), np.empty((0, 3, lanes)), traits, 0, hours, 0, 0, records, 0)

    def note(self, start: float, count: int, read: Floats, *, quiet: bool) -> None:
        """Take what was read from a closed window. `quiet` is false during an alert."""
        if not len(self.hours) or start // HOUR > self.hour:
            self._move_to(int(start // HOUR))
        self.in_hour += 1
        self.windows = with_row(self.windows, start, count, read[VALUE])
        self.recent = _note(self.recent, self.hours, self.records, read, self.in_hour)
        if len(self.windows) > RECENT:
            self._retire(1, learn=quiet)

    def note_healthy(self, read: Floats, effects: Floats) -> None:
        """The same window's part in the traits, with its design effect at each level."""
        self.seen += 1
        _move_traits(self.traits, read, effects, self.seen)

    def restart(self) -> None:
        """Begin the stretches afresh, as after an alert. What they hold joins the records."""
        self._retire(len(self.windows), learn=True)

    def _retire(self, count: int, *, learn: bool) -> None:
        """Let the oldest of the last windows go."""
        if learn and count:
            weight = min(count / min(self.seen + 1, _LONG_TRAIT_WINDOWS), 1.0)
            _note_records(self.records, self.traits, self.recent, count, is_sparse(self.windows), weight)
        self.windows, self.recent = self.windows[count:], self.recent[count:]

    def _move_to(self, hour: int) -> None:
        """Begin the rows of a later hour and day, and drop those that are then too old."""
        new = min(hour - self.hour, HOURS) if len(self.hours) else 1
        blank = np.full((new, *self.hours.shape[1:]), np.nan)
        self.hours, self.hour, self.in_hour = np.concatenate([self.hours, blank])[-HOURS:], hour, 0
        if (days := min(hour // 24 - self.day, RECORD_DAYS)) > 0:
            self.records = np.concatenate([self.records[days:], np.full_like(self.records[:days], -np.inf)])
            self.day = hour // 24

    def to_record(self) -> PastRecord:
        return PastRecord(
            self.signs,
            pack(self.windows),
            pack(self.recent, "<f4"),
            pack(self.traits),
            self.seen,
            pack(self.hours, "<f4"),
            self.hour,
            self.in_hour,
            pack(self.records, "<f4"),
            self.day,
        )

    @classmethod
    def from_record(cls, record: PastRecord, lanes: int) -> "Past":
        """Raises ValueError if the parts do not fit together."""
        windows = unpack(record.windows, len(record.windows) // 16, 2)
        return cls(
            record.signs,
            windows,
            _singles(record.recent, len(windows), 3, lanes),
            unpack(record.traits, 4, lanes),
            record.seen,
            _singles(record.hours, len(record.hours) // (8 * lanes), 2, lanes),
            record.hour,
            record.in_hour,
            _singles(record.records, RECORD_DAYS, len(STRETCHES) + 1, lanes),
            record.day,
        )


@compiled
def highs(hours: Floats, lane: int) -> Floats:
    """How high a lane got in each hour."""
    out = np.empty(len(hours))
    for hour in range(len(hours)):
        out[hour] = np.fmax(hours[hour, MEAN, lane], hours[hour, HIGH, lane])
    return out


@compiled
def _note(recent: Floats, hours: Floats, records: Floats, read: Floats, in_hour: int) -> Floats:
    """Move the last hour and day on by a window, and return `recent` with its row."""
    out = np.empty((len(recent) + 1, DEPARTURE + 1, read.shape[1]))
    for lane in range(read.shape[1]):
        for part in range(DEPARTURE + 1):
            for row in range(len(recent)):
                out[row, part, lane] = recent[row, part, lane]
            out[-1, part, lane] = _as_stored(read[part, lane])
        records[-1, -1, lane] = max(records[-1, -1, lane], out[-1, VALUE, lane])
        mean, unit = read[VALUE, lane], read[UNIT, lane]
        if in_hour > 1:
            old = scaled(hours[-1, MEAN, lane], unit)
            mean = unscaled(old + (scaled(mean, unit) - old) / in_hour, unit)
        hours[-1, MEAN, lane] = _as_stored(mean)
        hours[-1, HIGH, lane] = _as_stored(np.fmax(hours[-1, HIGH, lane], read[PEAK, lane]))
    return out


@compiled
def _move_traits(traits: Floats, read: Floats, effects: Floats, seen: int) -> None:
    for lane in range(read.shape[1]):
        size, slope, own = traits[SIZE, lane], traits[SLOPE, lane], abs(read[ESTIMATE, lane])
        # One absurd value must not set the scale for days.
        traits[SIZE, lane] += ((min(own, 100 * size) if size > 0 else own) - size) / min(
            seen, _LONG_TRAIT_WINDOWS
        )
        # The first window was read with no size to set the scale by.
        if seen > 1:
            moved = slope + (read[OWN_SLOPE, lane] - slope) / min(seen - 1, _TRAIT_WINDOWS)
            traits[SLOPE, lane] = (
                read[OWN_SLOPE, lane] if math.isnan(slope) else slope if math.isnan(moved) else moved
            )
        # A design effect errs high by about twofold, and here the windows' scatter is a second guard.
        effect = max(effects[lane % len(effects)] / 2, 1.0)
        traits[EFFECT, lane] += (effect - traits[EFFECT, lane]) / min(seen, _TRAIT_WINDOWS)


@compiled
def _note_records(
    records: Floats, traits: Floats, recent: Floats, starts: int, sparse: bool, weight: float
) -> None:
    """Raise the day's record of each stretch to the means of those that begin in the first few windows."""
    for lane in range(recent.shape[2]):
        departures, upward = np.zeros(len(recent) + LONGEST), 0.0
        for row in range(len(recent)):
            departures[row] = recent[row, DEPARTURE, lane]
        for first in range(starts):
            upward += max(departures[first], 0.0) ** 2
            for index, length in enumerate(STRETCHES):
                mean = _as_stored(stretch_mean(departures[first : first + length], sparse))
                records[-1, index, lane] = max(records[-1, index, lane], mean)
        traits[RESTLESSNESS, lane] += (2 * upward / starts - traits[RESTLESSNESS, lane]) * weight


@inner
def _as_stored(value: float) -> float:
    """Rounded to single precision, so that it makes no difference when the state is stored and read back."""
    return (
        value
        if math.isnan(value)
        else float(np.float64(np.float32(min(max(value, -_LARGEST_SINGLE), _LARGEST_SINGLE))))
    )


def _singles(data: bytes, *shape: int) -> Floats:
    return np.frombuffer(data, "<f4").reshape(shape).astype(np.float64)
