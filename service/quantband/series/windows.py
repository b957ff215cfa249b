"""Tumbling windows in event time: which one a value belongs to, and what is left when one closes."""

import hashlib
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import msgspec
import numpy as np

from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.streams import Stream, blank, in_bytes, opened
from quantband.series.tallies import counted
from quantband.series.traffic import PLAIN, Traffic, take
from quantband.stats.arrays import Floats, Ints
from quantband.stats.errors import UnreadableState
from quantband.stats.jit import compiled
from quantband.stats.sample.compact import from_compact, to_compact
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.summary import Summary

LOOKS = 4
"""The alert rules see an open window at each quarter of it."""
Rows = slice | Ints

_PLAIN, _COMPACT, _OPEN, _WITH_TRAFFIC = 1, 2, 3, 0x80
_HEADER = struct.Struct("<Bdd")
_LONG = 255
"""In place of a length, says that it follows in four bytes."""


class WindowCurve(msgspec.Struct, frozen=True):
    """The curve of the values in [start, end)."""

    start: float
    end: float
    curve: Curve
    traffic: Traffic = PLAIN

    @property
    def summary(self) -> Summary:
        return self.curve.summary

    @property
    def count(self) -> int:
        """The values that were observed, of failed requests too."""
        return self.curve.count * self.traffic.has_successes + self.traffic.failed

    @property
    def requests(self) -> float:
        """What those stand for."""
        return self.count + self.traffic.unsent + self.traffic.failed_unsent

    @property
    def failures(self) -> float:
        """The failed requests among them."""
        return self.traffic.failed + self.traffic.failed_unsent

    def as_failed(self) -> "WindowCurve":
        """For a series whose labels say that it failed, which its stored windows may not know."""
        if not self.traffic.has_successes:
            return self
        count, tallies = self.count, tuple(own.as_failed() for own in self.traffic.tallies)
        traffic = Traffic(0.0, count, self.requests - count, False, (), float(count) ** 2, tallies)
        return WindowCurve(self.start, self.end, self.curve, traffic)

    def snapshot(self) -> "WindowCurve":
        return self

    def to_bytes(self, *, thin: bool = True) -> bytes:
        return _header(_PLAIN, self) + self.curve.to_bytes(thin=thin)

    def to_compact(self) -> bytes:
        """The form that the history keeps."""
        return _header(_COMPACT, self) + to_compact(self.curve)

    @staticmethod
    def from_bytes(stored: bytes) -> "WindowCurve":
        """Read a window in any form, or raise UnreadableState."""
        return load_window(stored).snapshot()

    @staticmethod
    def span_of(stored: bytes) -> tuple[float, float]:
        """The start and the end of a stored window. Raises UnreadableState."""
        return _parts(stored)[1:3]


class Window(msgspec.Struct, frozen=True):
    """An open window."""

    start: float
    end: float
    stream: Stream
    waiting_since: float | None = None
    """The wall time at which it stopped being live, if it is held open for a slow partition."""
    traffic: Traffic = PLAIN

    def snapshot(self) -> WindowCurve:
        return WindowCurve(self.start, self.end, opened(self.stream).curve(), self.traffic)

    def taking(self, rows: Records, profile: Profile) -> "Window":
        """The same with more values."""
        fresh = blank(profile, window_seed(self.start))
        stream, traffic = take(self.stream or fresh, self.traffic, rows, fresh, (self.start, self.end))
        if profile.limits:
            traffic = msgspec.structs.replace(traffic, tallies=counted(traffic.tallies, rows, profile))
        return Window(self.start, self.end, stream, self.waiting_since, traffic)


AnyWindow = Window | WindowCurve
"""A window to read, whose curve may be yet to work out."""


def dump_window(window: AnyWindow) -> bytes:
    if isinstance(window, WindowCurve):
        return window.to_bytes(thin=False)
    return _header(_OPEN, window) + in_bytes(window.stream)


def load_window(stored: bytes) -> AnyWindow:
    """Raises UnreadableState."""
    form, start, end, traffic, body = _parts(stored)
    if form == _OPEN:
        return Window(start, end, body, traffic=traffic)
    return WindowCurve(start, end, Curve.from_bytes(body) if form == _PLAIN else from_compact(body), traffic)


def _header(form: int, window: AnyWindow) -> bytes:
    if window.traffic is PLAIN or window.traffic == PLAIN:
        return _HEADER.pack(form, window.start, window.end)
    traffic = msgspec.msgpack.encode(window.traffic)
    size = bytes([len(traffic)]) if len(traffic) < _LONG else bytes([_LONG]) + len(traffic).to_bytes(4)
    return _HEADER.pack(form | _WITH_TRAFFIC, window.start, window.end) + size + traffic


def _parts(stored: bytes) -> tuple[int, float, float, Traffic, bytes]:
    if len(stored) > _HEADER.size and stored[0] & ~_WITH_TRAFFIC in (_PLAIN, _COMPACT, _OPEN):
        (form, start, end), body = _HEADER.unpack_from(stored), stored[_HEADER.size :]
        if not form & _WITH_TRAFFIC:
            return form, start, end, PLAIN, body
        with suppress(msgspec.DecodeError):
            at, size = (1, body[0]) if body[0] < _LONG else (5, int.from_bytes(body[1:5]))
            traffic = msgspec.msgpack.decode(body[at : at + size], type=Traffic)
            return form & ~_WITH_TRAFFIC, start, end, traffic, body[at + size :]
    raise UnreadableState("a closed window is damaged, or comes from a newer Quantband")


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
) -> Iterator[tuple[float, float, Rows]]:
    """Yield the start, the end and the rows of each window that holds some of `times`, oldest first.

    No time may lie before `closed_before`. Windows never overlap: after a change of width, a new one is cut
    short where it meets an older one.
    """
    # A sentinel at each side gives every time a window before it and one after it.
    edges = [-math.inf, closed_before]
    for window in windows:
        edges += window.start, window.end
    spans = np.array([*edges, math.inf, math.inf]).reshape(-1, 2)
    (runs, rise), rows, first = _runs(times, spans, float(width)), None, 0
    if not rise:
        rows = runs[:, 0].repeat(np.diff(runs[:, 2], prepend=0).astype(np.int64)).argsort(kind="stable")
        runs = _runs(times[rows], spans, float(width))[0]
    for start, end, last in runs.tolist():
        own = slice(first, first := int(last))
        yield start, end, own if rows is None else rows[own]


@compiled
def _runs(times: Floats, spans: Floats, width: float) -> tuple[Floats, bool]:
    """For each run of times in one window: its start, its end, and the row after the run.

    Then whether those starts rise. `spans` has the start and the end of each window that there is.
    """
    starts, ends, rise = spans[:, 0], spans[:, 1], True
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
            rise &= found == 0 or start > runs[found - 1, 0]
        runs[found, 2] = row + 1
    return runs[: found + 1], rise
