"""How much of a tail one fold takes, so that a long backfill holds up no other series."""

import numpy as np

from quantband.series.profile import Profile
from quantband.series.state import SeriesState, classify
from quantband.series.tail import Rows

WINDOWS_AT_ONCE = 64
"""The windows that one fold opens, and that it closes. Each costs up to a millisecond."""


def first_slice(state: SeriesState, rows: Rows, profile: Profile) -> tuple[Rows, Rows]:
    """The rows to fold now, and the rest. Late ones do not count: the history bounds the work on those."""
    if (
        len(rows) <= WINDOWS_AT_ONCE
        or rows.times.max() - rows.times.min() < (WINDOWS_AT_ONCE - 1) * profile.window
    ):
        return rows.split(len(rows))
    on_time = np.flatnonzero(classify(state, rows, profile).on_time)
    firsts = np.sort(np.unique(rows.times[on_time] // profile.window, return_index=True)[1])
    return rows.split(int(on_time[firsts[WINDOWS_AT_ONCE]]) if len(firsts) > WINDOWS_AT_ONCE else len(rows))
