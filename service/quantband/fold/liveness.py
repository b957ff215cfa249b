"""Whether a series' values come as they happen, and how late. Only the store's commit asks."""

from msgspec.structs import replace

from quantband.fold.looks import next_look, values_wanted
from quantband.series.state import SeriesState
from quantband.series.windows import LOOKS
from quantband.stats.arrays import Floats

_LONGEST_DELAY, _HALF_LIFE_WINDOWS = 3600.0, 6


def note_arrival(before: SeriesState, state: SeriesState, times: Floats, now: float) -> SeriesState:
    """Note that values with some `times` took a series from `before` to `state` at the wall time `now`.

    A sender that lags, or sends in batches, shows in the age of the first value that called for this fold.
    """
    if state.newest <= before.newest:
        return state
    delay = 0.0
    if before.was_live:
        look = _look_that_called(before, times, state.width)
        first = times.item((times >= look).argmax()) if state.newest >= look else now
        # The end of a backfill is old too, but took no time to come.
        age = min(now - max(first, before.live_at), _LONGEST_DELAY) - state.width / LOOKS
        windows = (state.newest - before.newest) / state.width
        delay = max(age, before.delay * 0.5 ** (windows / _HALF_LIFE_WINDOWS))
    return replace(state, live_at=now if now < state.stale_at else state.live_at, delay=delay)


def _look_that_called(before: SeriesState, times: Floats, width: float) -> float:
    """Looks at a window that was still too empty called for no fold."""
    if len(too_few := times[: max(values_wanted(before) - 1, 0)]):
        return min(next_look(max(before.newest, *too_few.tolist()), width), before.windows[-1].end)
    return next_look(before.newest, width)
