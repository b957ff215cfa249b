"""The baseline rule's constants. Any may change between releases: what is stored carries its own shape."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Tunings = NDArray[Any]


class Tuning(NamedTuple):
    stretches: tuple[int, ...] = (1, 2, 4, 8, 16)
    """The numbers of windows that are judged together. Each is one test of the budget."""
    dense: int = 32
    """With fewer values a window cannot show its own error, and the series is *sparse*."""
    depth: float = 3.5
    """The standard errors inward over which a window's slope is read, so that it spans a busy spell."""
    own_share: float = 0.7
    """How much of its own error a window is held to. A slower one has a larger error, and is no less sure."""
    most_skew: float = 2.0
    """The log of the most that skew raises a bar by. Near zero, relative scatter has no bound."""
    whole: float = 0.9
    """An open window with this share of the last one's values is judged as a closed one is."""
    matters: float = 0.05
    """The chance that a change at the tolerance is taken to be beyond it."""
    calm: float = 2.0
    """The standard deviations within which a window is ordinary."""
    season_days: int = 7
    """A week, so that the oldest day is this day last week."""
    season_hours: int = 1
    """How early or late a daily pattern may come, as when the clocks change."""
    notable: float = 0.8
    """The share of the bar from which a rise is remembered. One that nearly fired today may fire tomorrow."""
    record_days: int = 28
    """Daily records have heavy tails, so that their mean needs many."""
    record_margin: float = 0.6
    """Times the critical normal score, about 4.4, this is the multiple of a day's usual record that fires."""
    record_cap: float = 3.0
    """No record counts for more than so many times the middle one, or one outage would deafen a month."""
    longest_share: float = 0.65
    """The share of the bar from records that the longest stretch needs, as its rises have no heavy tail."""
    drift_share: float = 0.55
    """The share of both bars that it needs where the centre is over the ceiling, which is evidence too."""
    with_records: float = 0.75
    """The share of the bar from the scatter that is left once records stand guard, as both count spikes."""
    young_stretch: int = 4
    """Until a sparse series has a day's records, a shorter stretch may be one of its ordinary spikes."""
    ascent: float = 0.05
    """Until then, a rise of this share for each window of a stretch may be its daily wave's first ascent."""
    lasting: int = 6
    """The last windows that define a new normal, or show that it is over. Fewer may be a spike."""


TUNING = Tuning()


@lru_cache(maxsize=8)
def for_kernels(tuning: Tuning) -> Tunings:
    """An array of one record with the same fields, which a kernel takes in a sixth of the time."""
    fields = [(name, np.result_type(*np.ravel(own)), np.shape(own)) for name, own in tuning._asdict().items()]
    return np.array([tuning], fields)
