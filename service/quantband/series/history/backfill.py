"""Values too late for a live window join the kept windows that they belong to. No rule sees them."""

import math

import numpy as np
from msgspec.structs import replace

from quantband.series.history.draft import Draft, place_of
from quantband.series.profile import Profile
from quantband.series.state import SeriesState
from quantband.series.streams import blank, updated
from quantband.series.tiers import OWN, ROLLED, WIDTHS, trimmed
from quantband.series.windows import Window, WindowCurve, split, window_seed
from quantband.stats.arrays import Floats
from quantband.stats.codec import pack, unpack
from quantband.stats.sample.curve import merge


def count_unkept(times: Floats, state: SeriesState, profile: Profile) -> int:
    """How many of some times lie before every window that is open or can be kept."""
    extent = trimmed(state.holding, profile)
    since = min(extent.since) if profile.rollup_retention else extent.since[OWN]
    return int(((times // profile.window * profile.window < since) & (times < state.open_from)).sum())


def take_late(state: SeriesState, width: float) -> tuple[SeriesState, Floats, Floats]:
    """Take out the late values that lie before every open window, with their times, oldest first."""
    if not state.unplaced:
        return state, np.empty(0), np.empty(0)
    late = unpack(state.unplaced).reshape(-1, 2)
    due = late[:, 0] < state.open_from
    if not due.any():
        return state, np.empty(0), np.empty(0)
    times, values = late[due][np.argsort(late[due, 0], kind="stable")].T.copy()
    # A window that is in the history must never open again, or closing it would replace what is there.
    closed_before = max(state.closed_before, min(float(times[-1] // width + 1) * width, state.open_from))
    return replace(state, unplaced=pack(late[~due]), closed_before=closed_before), times, values


def place_late(draft: Draft, state: SeriesState, profile: Profile, times: Floats, values: Floats) -> None:
    """Add values, oldest first, to their window in each tier that holds their time."""
    if not len(times):
        return
    starts, ends = _own_windows(draft, state, profile.window, times)
    for tier in (OWN, *ROLLED):
        places = starts if tier == OWN else starts // WIDTHS[tier] * WIDTHS[tier]
        rows = np.flatnonzero((state.extent.since[tier] <= places) & (places < state.extent.until[tier]))
        if not len(rows):
            continue
        stored = draft.within(tier, places[rows[0]], places[rows[-1]] + 1)
        for own in np.split(rows, np.flatnonzero(np.diff(places[rows])) + 1):
            start, end = float(starts[own[0]]), float(ends[own[-1]])
            new = Window(start, end, updated(blank(profile, window_seed(start)), values[own])).snapshot()
            old = stored.get(place_of(tier, start))
            draft.put(tier, _together(WindowCurve.from_bytes(old), new) if old else new)


def _own_windows(draft: Draft, state: SeriesState, width: float, times: Floats) -> tuple[Floats, Floats]:
    """The start and the end of each time's window. A kept one may be of an earlier width."""
    spans = set(map(WindowCurve.span_of, draft.around(OWN, times[0], times[-1] + 1).values()))
    known = tuple(Window(*span, b"") for span in sorted({*spans, (state.open_from, math.inf)}))
    starts, ends = np.empty((2, len(times)))
    for start, end, rows in split(known, times, width, -math.inf):
        starts[rows], ends[rows] = start, end
    return starts, ends


def _together(old: WindowCurve, new: WindowCurve) -> WindowCurve:
    first, second = sorted((old, new), key=lambda window: window.start)
    curves = [window.curve.at(old.curve.levels) for window in (first, second)]
    curve = merge(curves, arrangement="consecutive" if first.end <= second.start else "concurrent")
    return WindowCurve(first.start, max(first.end, second.end), curve)
