"""When a window may close: once it is no longer live, or at a tick.

Partitions are read at different speeds, and a series may be spread over several. So a window waits until
each partition that could still hold values for it has either shown the series later ones, or has been read
to its end. The wait is bounded in time and in bytes.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from quantband.series.state import SeriesState
from quantband.series.streams import opened, size_of
from quantband.series.traffic import PLAIN
from quantband.series.windows import Window, WindowCurve, dump_window, live_start
from quantband.stats.sample.stream import CHUNK

STOP_WINDOWS = 6
"""A member of a default pool gets a tick, and so stops, after so many windows with no value."""


@dataclass(frozen=True, slots=True)
class Progress:
    """How far one partition has been read."""

    topic: str
    caught_up_at: float
    """All that was in the partition at this wall time is in the store."""


@dataclass(frozen=True, slots=True)
class WaitLimits:
    """The bounds on waiting for a slow partition."""

    seconds: float = 300.0
    size: int = 4 << 20
    """The bytes that one series' open windows may take."""


@dataclass(frozen=True, slots=True)
class ClosingConditions:
    """What the world outside a series looks like at a fold."""

    now: float
    partitions: Mapping[int, Progress] = field(default_factory=dict)
    """By source number. It must have been read before the rows that are being folded."""
    wait_limits: WaitLimits = WaitLimits()
    unfolded: float = math.inf
    """The oldest time among the rows that are stored, and left for a later fold."""
    unfolded_sources: frozenset[int] = frozenset()
    """Where those rows came from."""
    most: int | None = None
    """How many windows may close at once."""


def close_windows(
    state: SeriesState, conditions: ClosingConditions, seen_at: float | None = None
) -> tuple[SeriesState, list[WindowCurve]]:
    """Take out the windows that are complete, oldest first, and note when the others began to wait.

    `seen_at` is a wall time by which the series had rows in the store, if one before now is known.
    """
    if state.born is None:
        state = replace(state, born=seen_at or conditions.now)
    if state.closed_live:
        live_from = state.live_start
        kept = (stored for stored in state.closed_live if WindowCurve.span_of(stored)[1] > live_from)
        state = replace(state, closed_live=tuple(kept))
    live = state.live
    past = state.windows[: len(state.windows) - len(live)]
    if not past:
        return state, []
    complete_before, recent = (
        _complete_before(state, conditions),
        conditions.now - conditions.wait_limits.seconds,
    )
    ready, size = 0, None
    for window in past:
        since = conditions.now if window.waiting_since is None else window.waiting_since
        if since > recent and window.end > complete_before(since):
            size = sum(size_of(own.stream) for own in state.windows[ready:]) if size is None else size
            if size <= conditions.wait_limits.size:
                break
        ready, size = ready + 1, size and size - size_of(window.stream)
    closed = [window.snapshot() for window in past[:ready][: conditions.most]]
    closed_before = closed[-1].end if closed else state.closed_before
    sources = {source: newest for source, newest in state.sources.items() if newest >= closed_before}
    windows = (*(_waiting(window, conditions.now) for window in past[len(closed) :]), *live)
    return replace(state, windows=windows, closed_before=closed_before, sources=sources), closed


def close_before(state: SeriesState, tick: float) -> tuple[SeriesState, list[WindowCurve]]:
    """Take out the windows that end by a tick, live or not. They wait for no partition.

    With none left the series has stopped, and gives up its replicates, which only new values would need.
    """
    ending = [window for window in state.windows if window.end <= tick]
    if not ending:
        return state, []
    closed = [window.snapshot() for window in ending]
    still_live = [
        min(dump_window(window), dump_window(curve), key=len)
        for window, curve in zip(ending, closed, strict=True)
        if window.end > state.live_start
    ]
    state = replace(
        state,
        windows=state.windows[len(closed) :],
        closed_before=closed[-1].end,
        closed_live=(*state.closed_live, *still_live),
    )
    if not state.windows and state.all and opened(state.all).count > CHUNK:
        state = replace(state, all=b"", all_traffic=PLAIN, all_before=state.whole().to_bytes(thin=False))
    return state, closed


def _waiting(window: Window, now: float) -> Window:
    return window if window.waiting_since is not None else replace(window, waiting_since=now)


def _awaited(state: SeriesState, conditions: ClosingConditions) -> dict[int, Progress]:
    """The partitions that could hold values of the series.

    A series seen on one partition alone is taken as keyed, but only once the others have each been read to
    their end in its lifetime: until then they have had no chance to show it.
    """
    seen = state.sources.keys() | conditions.unfolded_sources
    own = [conditions.partitions[source] for source in seen if source in conditions.partitions]
    topics = {progress.topic for progress in own}
    return {
        source: progress
        for source, progress in conditions.partitions.items()
        if progress.topic in topics
        and (len(own) > 1 or source in seen or progress.caught_up_at < (state.born or 0))
    }


def _complete_before(state: SeriesState, conditions: ClosingConditions) -> Callable[[float], float]:
    """The latest end of a window that need wait no more, given the wall time at which it began to."""
    passed = [
        (
            progress.caught_up_at,
            live_start(state.sources[source], state.width) if source in state.sources else -math.inf,
        )
        for source, progress in _awaited(state, conditions).items()
    ]

    def latest(since: float) -> float:
        ends = (
            end if caught_up_at < since else max(end, conditions.unfolded) for caught_up_at, end in passed
        )
        return min(ends, default=math.inf)

    return latest
