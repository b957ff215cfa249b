"""Tumbling windows in event time: which one a value belongs to, and what is left when one closes."""

import hashlib
import struct
from collections.abc import Iterator
from functools import lru_cache

import msgspec
import numpy as np

from quantband.series.streams import Stream, in_bytes, opened
from quantband.stats.arrays import Floats, Ints
from quantband.stats.errors import UnreadableState
from quantband.stats.jit import compiled
from quantband.stats.sample.compact import from_compact, to_compact
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.stream import summary_of
from quantband.stats.sample.summary import Summary

_PLAIN, _COMPACT, _OPEN = 1, 2, 3
_HEADER = struct.Struct("<Bdd")


class WindowCurve(msgspec.Struct, frozen=True):
    """The curve of the values in [start, end)."""

    start: float
    end: float
    curve: Curve

    @property
    def summary(self) -> Summary:
        return self.curve.summary

    def snapshot(self) -> "WindowCurve":
        return self

    def to_bytes(self, *, thin: bool = True) -> bytes:
        return _HEADER.pack(_PLAIN, self.start, self.end) + self.curve.to_bytes(thin=thin)

    def to_compact(self) -> bytes:
        """The form that the history keeps."""
        return _HEADER.pack(_COMPACT, self.start, self.end) + to_compact(self.curve)

    @classmethod
    def from_bytes(cls, stored: bytes) -> "WindowCurve":
        """Read a window in either form, or raise UnreadableState."""
        span, read = cls.span_of(stored), Curve.from_bytes if stored[0] == _PLAIN else from_compact
        return cls(*span, read(stored[_HEADER.size :]))

    @staticmethod
    def span_of(stored: bytes) -> tuple[float, float]:
        """The start and the end of a closed window. Raises UnreadableState."""
        if len(stored) < _HEADER.size or stored[0] not in (_PLAIN, _COMPACT):
            raise UnreadableState("a closed window is damaged, or comes from a newer Quantband")
        _, start, end = _HEADER.unpack_from(stored)
        return start, end


class Window(msgspec.Struct, frozen=True):
    """An open window."""

    start: float
    end: float
    stream: Stream
    waiting_since: float | None = None
    """The wall time at which it stopped being live, if it is held open for a slow partition."""

    @property
    def summary(self) -> Summary:
        return summary_of(opened(self.stream))

    def snapshot(self) -> WindowCurve:
        return WindowCurve(self.start, self.end, opened(self.stream).curve())


Seen = Window | WindowCurve
"""A window to read, whose curve may be yet to work out."""


def dump_seen(window: Seen) -> bytes:
    if isinstance(window, WindowCurve):
        return window.to_bytes(thin=False)
    return _HEADER.pack(_OPEN, window.start, window.end) + in_bytes(window.stream)


def load_seen(stored: bytes) -> Seen:
    """Raises UnreadableState."""
    if len(stored) < _HEADER.size or stored[0] != _OPEN:
        return WindowCurve.from_bytes(stored)
    _, start, end = _HEADER.unpack_from(stored)
    return Window(start, end, stored[_HEADER.size :])


def live_start(newest: float, width: float) -> float:
    """Where the two live windows begin, given the newest timestamp.

    >>> live_start(1000.0, 300.0)
    600.0
    """
    return newest // width * width - width


@lru_cache(maxsize=1024)
def window_seed(start: float) -> int:
    """Differs between windows, which keeps their multipliers independent, but not between series."""
    return int.from_bytes(hashlib.blake2b(struct.pack("<d", start + 0.0), digest_size=4).digest(), "little")


def split(
    windows: tuple[Window, ...], times: Floats, width: float, closed_before: float
) -> Iterator[tuple[float, float, Ints]]:
    """Yield the start, the end and the rows of each window that holds some of `times`, oldest first.

    No time may lie before `closed_before`. Windows never overlap: after a change of width, a new one is cut
    short where it meets an older one.
    """
    # A sentinel at each side gives every time a window before it and one after it.
    starts = np.array([-np.inf, *[window.start for window in windows], np.inf])
    ends = np.array([closed_before, *[window.end for window in windows], np.inf])
    runs, rows = _runs(times, starts, ends, float(width)), np.arange(len(times))
    if len(runs) > 1 and not (runs[1:, 0] > runs[:-1, 0]).all():
        rows = runs[:, 0].repeat(np.diff(runs[:, 2], prepend=0).astype(np.int64)).argsort(kind="stable")
        runs = _runs(times[rows], starts, ends, float(width))
    first = 0
    for start, end, last in runs.tolist():
        yield start, end, rows[first : (first := int(last))]


@compiled
def _runs(times: Floats, starts: Floats, ends: Floats, width: float) -> Floats:
    """For each run of times in one window: its start, its end, and the row after the run.

    `starts` and `ends` are those of the windows that there are.
    """
    runs, found, start, end, before = np.empty((len(times), 3)), -1, 0.0, 0.0, 0
    for row, time in enumerate(times):
        if found < 0 or not start <= time < end:
            while starts[before] > time:
                before -= 1
            while starts[before + 1] <= time:
                before += 1
            start, end, cell, found = starts[before], ends[before], time // width * width, found + 1
            if time >= end:
                start, end = max(cell, end), min(cell + width, starts[before + 1])
            runs[found, 0], runs[found, 1] = start, end
        runs[found, 2] = row + 1
    return runs[: found + 1]
