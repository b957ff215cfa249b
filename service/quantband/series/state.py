"""What is known of one series, and how new rows are folded into it. Pure: no clock, no I/O."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from quantband.series.conditional import ConditionalState
from quantband.series.looks import Look, add_and_look
from quantband.series.profile import Profile
from quantband.series.streams import Stream, blank, updated
from quantband.series.tail import Rows
from quantband.series.tiers import Extent, Holding
from quantband.series.watermark import advance
from quantband.series.windows import Window, live_start
from quantband.stats.arrays import Flags, Floats
from quantband.stats.codec import pack
from quantband.stats.jit import compiled


class SeriesState(msgspec.Struct, frozen=True):
    """The `all` stream of a series and its open windows. The default is a series with no values yet."""

    all: Stream = b""
    """The stream of every value, late ones included."""
    windows: tuple[Window, ...] = ()
    """Oldest first: any that are held for a slow partition, then the live ones."""
    width: float = 0.0
    """The profile's window at the last fold."""
    oldest: float = math.inf
    newest: float = -math.inf
    watermark: float = -math.inf
    leapt_to: float = math.inf
    """See `quantband.series.watermark`. With no leap in doubt, the watermark is the newest timestamp."""
    sources: Mapping[int, float] = {}
    """The newest timestamp from each partition, or HTTP, that has fed the open windows."""
    closed_before: float = -math.inf
    """The end of the newest closed window. No window before it is ever opened again."""
    late: int = 0
    """How many values came too late for a live window."""
    unplaced: bytes = b""
    """The time and the value of each of those that have not yet joined their kept windows."""
    born: float | None = None
    """A wall time by which the series was in the store."""
    looks: tuple[Look, ...] = ()
    """Looks at open windows that the alert rules have not judged yet, oldest first."""
    alerts: bytes = b""
    """What the alert rules remember, in their own stored form."""
    conditional: ConditionalState = ConditionalState()
    """The quantiles by covariate. Like `all`, it takes every row and has no windows."""
    extent: Extent = Extent()
    """What each tier of its history holds."""

    @property
    def open_from(self) -> float:
        """Where the open windows begin. The history has all that is before."""
        return self.windows[0].start if self.windows else math.inf

    @property
    def holding(self) -> Holding:
        until = (self.open_from, *self.extent.until[1:])
        return Holding(Extent(self.extent.since, until), self.oldest, self.newest)

    @property
    def live_start(self) -> float:
        return live_start(self.watermark, self.width)

    @property
    def stale_at(self) -> float:
        """The wall time at which the clock's own two live windows hold none of the series' values."""
        return live_start(self.newest, self.width) + 3 * self.width

    @property
    def live(self) -> tuple[Window, ...]:
        """The window of the watermark, the one before it and any after it, if they have values."""
        start = self.live_start
        return tuple(window for window in self.windows if window.end > start)


def fold(state: SeriesState, rows: Rows, profile: Profile) -> SeriesState:
    """Take more rows. Any split of the same rows into calls gives the same state.

    Windows that are no longer live stay open until `closing.close_windows` takes them out.
    """
    return fold_totals(fold_windows(state, rows, profile), rows, profile)


def fold_totals(state: SeriesState, rows: Rows, profile: Profile) -> SeriesState:
    """The half of `fold` that changes `all` and `conditional`, which most readers can do without."""
    if not len(rows):
        return state
    return replace(
        state,
        all=updated(state.all or blank(profile, 0), rows.values),
        conditional=state.conditional.add(rows, profile.design, profile.levels, profile.replicates),
    )


def fold_windows(state: SeriesState, rows: Rows, profile: Profile) -> SeriesState:
    """The half of `fold` that changes all the rest."""
    if not len(rows):
        return state
    marks, leapt_to, on_time, sources = classify(state, rows, profile)
    times, values, passed, unplaced = rows.times, rows.values, marks, state.unplaced
    if not on_time.all():
        unplaced += pack(np.column_stack([times[~on_time], values[~on_time]]))
        times, values, passed = times[on_time], values[on_time], marks[on_time]
    windows, looks = add_and_look(
        state.windows, times, values, passed, profile, state.closed_before, state.watermark
    )
    return replace(
        state,
        windows=windows,
        looks=(*state.looks, *looks),
        width=profile.window,
        oldest=min(state.oldest, float(rows.times.min())),
        newest=max(state.newest, float(rows.times.max())),
        watermark=float(marks[-1]),
        leapt_to=leapt_to,
        sources=sources,
        unplaced=unplaced,
        late=state.late + len(rows) - len(values),
    )


class Arrivals(NamedTuple):
    marks: Floats
    """The watermark after each row."""
    leapt_to: float
    on_time: Flags
    sources: dict[int, float]


def classify(state: SeriesState, rows: Rows, profile: Profile) -> Arrivals:
    """What at least one more row does to the series' clocks, and which of them an open window takes."""
    span, width = (state.oldest, state.newest), float(profile.window)
    marks, leapt_to = advance(rows.times, state.watermark, state.leapt_to, span, width, float(profile.skew))
    return Arrivals(marks, leapt_to, *_on_time(state, rows, marks, width))


def _on_time(state: SeriesState, rows: Rows, marks: Floats, width: float) -> tuple[Flags, dict[int, float]]:
    """Mark the rows that a window takes, and return each source's newest timestamp after them.

    A row is judged by the newest timestamp of its own source, so one partition that runs ahead cannot make
    another's rows late; or by the series' watermark, in `marks`, if that is earlier.
    """
    on_time, newest, sources = np.empty(len(rows), np.bool_), dict(state.sources), rows.sources
    for source in (sources[:1] if (sources == sources[0]).all() else np.unique(sources)).tolist():
        known = newest.get(source, -math.inf)
        newest[source] = _mark(
            on_time, rows.times, marks, sources == source, known, state.closed_before, width
        )
    return on_time, newest


@compiled
def _mark(
    on_time: Flags,
    times: Floats,
    marks: Floats,
    own: Flags,
    newest: float,
    closed_before: float,
    width: float,
) -> float:
    """Fill in `on_time` for the rows of one source, and return its newest timestamp."""
    for row, time in enumerate(times):
        if own[row]:
            newest = max(newest, time)
            running = min(newest, marks[row])
            is_live = time >= running or time >= running // width * width - width
            on_time[row] = is_live and time >= closed_before
    return newest
