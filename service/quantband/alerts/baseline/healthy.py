"""The table of a series' healthy windows: which of them to keep, and which to compare a window with."""

import numpy as np

from quantband.alerts.baseline.scale import median
from quantband.alerts.baseline.scan import COUNT, START, VALUES
from quantband.alerts.baseline.stretches import LONGEST
from quantband.alerts.rules import DAY, BaselineRule
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled


@compiled
def with_row(table: Floats, start: float, count: int, estimates: Floats) -> Floats:
    """A table of windows with one more, which gives as many of its `estimates` as there is room for."""
    out = np.empty((len(table) + 1, table.shape[1]))
    for row in range(len(table)):
        for column in range(table.shape[1]):
            out[row, column] = table[row, column]
    out[-1, START], out[-1, COUNT] = start, count
    for column in range(VALUES, table.shape[1]):
        out[-1, column] = estimates[column - VALUES]
    return out


def remembered(rule: BaselineRule, table: Floats) -> Floats:
    """The rows that the rule can still use."""
    if rule.days is None:
        return table[-rule.windows - LONGEST :]
    return table[np.searchsorted(table[:, START], table[-1, START] - rule.days * DAY - rule.around) :]


def reference(rule: BaselineRule, table: Floats, start: float) -> tuple[Floats, int]:
    """The rows to compare the window at `start` with, and from how many earlier days they are, if any.

    Windows of one day share that day's level, so a baseline over days counts the days.
    """
    if rule.days is None:
        is_later = not len(table) or table.item(-1, START) < start
        return table if is_later else table[: table[:, START].searchsorted(start)], 0
    days = np.round((start - table[:, START]) / DAY)
    chosen = (days >= 1) & (days <= rule.days) & (np.abs(start - days * DAY - table[:, START]) <= rule.around)
    return table[chosen], len(np.unique(days[chosen]))


def typical(rows: Floats) -> Floats:
    """The median estimate at each level."""
    return np.array([median(column) for column in rows[:, VALUES:].T.copy()])


def shifted(table: Floats, old: Floats, new: Floats) -> Floats:
    """The table moved at each level as from `old` to `new`: in proportion, where both are positive."""
    moved, estimates = table.copy(), table[:, VALUES:]
    with np.errstate(all="ignore"):
        estimates = np.where((old > 0) & (new > 0), estimates / old * new, estimates - old + new)
    moved[:, VALUES:] = np.where(np.isfinite(estimates), estimates, new)
    return moved
