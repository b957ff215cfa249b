"""How much of a series' records one fold takes, so that a long backfill holds up no other series."""

import numpy as np

from quantband.fold.assigning import classify
from quantband.series.profile import Profile
from quantband.series.records import Kind, Records
from quantband.series.state import SeriesState

WINDOWS_AT_ONCE = 64
"""The windows that one fold opens, and that it closes. Each costs up to a millisecond."""


def first_values(state: SeriesState, records: Records, profile: Profile) -> Records:
    """The values to fold now. Late ones do not count: the history bounds the work on those."""
    if (
        records.kinds is not None
        and (marks := (records.kinds == Kind.TICK) | (records.kinds == Kind.HEARD)).any()
    ):
        records = records[: marks.argmax()]
    if len(records) <= WINDOWS_AT_ONCE:
        return records
    oldest, newest = records.span()
    if newest - oldest < (WINDOWS_AT_ONCE - 1) * profile.window:
        return records
    on_time = np.flatnonzero(classify(state, records, profile).on_time)
    firsts = np.sort(np.unique(records.times[on_time] // profile.window, return_index=True)[1])
    return records[: on_time[firsts[WINDOWS_AT_ONCE]]] if len(firsts) > WINDOWS_AT_ONCE else records
