"""Giving one series' values to its streams and windows. Any split of them into calls gives the same state."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from quantband.fold.looks import add_and_look
from quantband.fold.watermark import advance
from quantband.series.profile import Profile
from quantband.series.records import Records, Sources
from quantband.series.state import SeriesState
from quantband.series.streams import blank
from quantband.series.traffic import take
from quantband.stats.arrays import Flags, Floats
from quantband.stats.jit import as_int, compiled

_NO_SOURCE = 1 << 32


def fold_totals(state: SeriesState, rows: Records, profile: Profile) -> SeriesState:
    """Change `all` and `conditional`, which most readers can do without."""
    if not len(rows):
        return state
    fresh = blank(profile, 0)
    stream, traffic = take(state.all or fresh, state.all_traffic, rows, fresh)
    conditional = state.conditional.add(rows, profile.design, profile.levels, profile.replicates)
    return replace(state, all=stream, all_traffic=traffic, conditional=conditional)


def fold_windows(state: SeriesState, rows: Records, profile: Profile) -> SeriesState:
    """Change all the rest. Windows that are no longer live stay open until `close_windows` takes them out."""
    if not len(rows):
        return state
    marks, leapt_to, on_time, sources = classify(state, rows, profile)
    taken, passed, unplaced = rows, marks, state.unplaced
    if not on_time[on_time.argmin()]:
        taken, passed, unplaced = rows[on_time], marks[on_time], unplaced + rows[~on_time].to_bytes()
    windows, looks = add_and_look(state, taken, passed, profile)
    oldest, newest = rows.span()
    return replace(
        state,
        windows=windows,
        looks=(*state.looks, *looks),
        width=profile.window,
        oldest=min(state.oldest, oldest),
        newest=max(state.newest, newest),
        watermark=marks.item(-1),
        leapt_to=leapt_to,
        sources=sources,
        unplaced=unplaced,
        knows_outcomes=state.knows_outcomes or (rows.kinds is not None and bool(rows.kinds.any())),
        late=state.late + len(rows) - len(taken),
    )


class Arrivals(NamedTuple):
    marks: Floats
    """The watermark after each row."""
    leapt_to: float
    on_time: Flags
    sources: dict[int, float]


def classify(state: SeriesState, rows: Records, profile: Profile) -> Arrivals:
    """What at least one more row does to the series' clocks, and which of them an open window takes."""
    span, width = (state.oldest, state.newest), float(profile.window)
    marks, leapt_to = advance(rows.times, state.watermark, state.leapt_to, span, width, float(profile.skew))
    return Arrivals(marks, leapt_to, *_on_time(state, rows, marks, width))


def _on_time(
    state: SeriesState, rows: Records, marks: Floats, width: float
) -> tuple[Flags, dict[int, float]]:
    """Mark the rows that a window takes, and return each source's newest timestamp after them.

    A row is judged by the newest timestamp of its own source, so one partition that runs ahead cannot make
    another's rows late; or by the series' watermark, in `marks`, if that is earlier.
    """
    on_time, newest, sources = np.empty(len(rows), np.bool_), dict(state.sources), rows.sources
    source = sources.item(sources.argmin())
    while source < _NO_SOURCE:
        clocks = newest.get(source, -math.inf), state.closed_before, width
        newest[source], source = _mark(on_time, rows.times, marks, sources, source, clocks)
    return on_time, newest


@compiled
def _mark(
    on_time: Flags, times: Floats, marks: Floats, sources: Sources, source: int, clocks: tuple[float, ...]
) -> tuple[float, int]:
    """Fill in `on_time` for the rows of one source. Returns its newest timestamp, and the next source."""
    (newest, closed_before, width), following = clocks, _NO_SOURCE
    for row, time in enumerate(times):
        if sources[row] == source:
            newest = max(newest, time)
            running = min(newest, marks[row])
            is_live = time >= running or time >= running // width * width - width
            on_time[row] = is_live and time >= closed_before
        elif sources[row] > source:
            following = min(following, as_int(sources[row]))
    return newest, following
