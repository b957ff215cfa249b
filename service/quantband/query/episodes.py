"""When each change in a panel began and ended. This is our addition to the paper.

Whether there is a change is always decided over a whole span, so the choice of its ends adds no false ones.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from quantband.stats.arrays import Flags
from quantband.stats.errors import NotEnoughData
from quantband.stats.inference.explanation import ChangeSearch, Trace
from quantband.stats.inference.groups import Groups
from quantband.stats.inference.panel import Panel

_SETTLED = 3
"""The windows that show a level: the old one after a change has ended, or a new one before the next."""
_CLEARLY = 3.0
"""The standard errors by which quiet windows must lie below those of the change."""


@dataclass(frozen=True, slots=True)
class ChangePoint:
    """A moment, a panel's slots on its two sides, and what they show. One that holds it is on neither."""

    panel: Panel
    at: float
    before: Flags
    after: Flags
    """If there is a change, only those that it lasted."""
    search: ChangeSearch
    has_ended: bool = False

    def bounds(self, slots: Flags) -> tuple[float, float]:
        return float(self.panel.starts[slots][0]), float(self.panel.ends[slots][-1])


@dataclass(frozen=True, slots=True)
class Timeline:
    """A panel, and how each moment in it is judged."""

    panel: Panel
    groups: Groups
    past: float
    span: float
    alpha: float
    tolerance: float
    tried: int = 1
    """The error rate allows for so many moments."""

    def change_at(self, at: float) -> ChangePoint:
        """Raises NotEnoughData."""
        point = self._point(at, np.ones(len(self.panel.starts), np.bool_))
        if not point.search.has_change():
            return point
        trace, slots = point.search.trace(), np.flatnonzero(point.after)
        first, stop = int(slots[0]), int(slots[-1]) + 1
        start, peak_end = _highest_run(trace, point.before | point.after, first)
        if not self._is_quiet(trace, slice(first, start), slice(start, peak_end)):
            start = first
        return self._lasting(point, trace, start, stop, stop)

    def changes(self, since: float, until: float = math.inf) -> Iterator[ChangePoint]:
        """Each change that shows from the start of some slot in a range, oldest first.

        One that has ended is no part of a later one's reference, so its recovery is not a change. After one
        that lasts, the reference begins anew. Raises NotEnoughData if no moment can be judged.
        """
        starts = self.panel.starts
        ordinary, is_judged = np.ones(len(starts), np.bool_), False
        # The next change begins no earlier than the first of these, and counts only from the second.
        earliest = settled = 1
        for slot in np.flatnonzero((since <= starts) & (starts <= until)):
            if slot < settled or not (point := self._point_if_any(starts[slot], ordinary)):
                continue
            is_judged = True
            if not point.search.has_change():
                continue
            start, _ = _highest_run(point.search.trace(), point.before | point.after, earliest)
            own = self._point_if_any(starts[start], ordinary)
            own = own if own and own.search.has_change() else point if start >= slot else None
            if own and start >= settled:
                own = replace(own, at=float(starts[start]))
                yield (point := self._lasting(own, own.search.trace(), start, len(starts), _SETTLED))
            if point.has_ended:
                # The window after the last may hold a little of it.
                earliest = settled = int(np.flatnonzero(point.after)[-1]) + 2
                ordinary[start:settled] = False
            else:
                ordinary[:start], earliest, settled = False, start + 1, start + _SETTLED
        if not is_judged:
            raise NotEnoughData(
                "not enough data: no moment in the range has enough windows of positive values around it"
            )

    def _point(self, at: float, ordinary: Flags) -> ChangePoint:
        panel = self.panel
        ended, begun = panel.ends <= at, panel.starts >= at
        # A span that ends inside the window of the moment would otherwise hold nothing.
        end = max(at + self.span, panel.ends[~ended & ~begun].max(initial=-math.inf) + 1e-3)
        before, after = ended & ordinary, begun & (panel.starts < end)
        # The reference reaches further back by the time that is left out of it.
        skipped = np.cumsum(((panel.ends - panel.starts) * (ended & ~ordinary))[::-1])[::-1]
        before &= panel.ends + skipped > at - self.past
        return ChangePoint(panel, float(at), before, after, self._search(before, after, self.tried))

    def _point_if_any(self, at: float, ordinary: Flags) -> ChangePoint | None:
        with suppress(NotEnoughData):
            return self._point(at, ordinary)
        return None

    def _search(self, before: Flags, after: Flags, tried: int) -> ChangeSearch:
        return ChangeSearch(
            self.panel, self.groups, before, after, alpha=self.alpha, tolerance=self.tolerance, moments=tried
        )

    def _lasting(self, point: ChangePoint, trace: Trace, start: int, horizon: int, quiet: int) -> ChangePoint:
        """The change from slot `start` to its end, if `quiet` slots, or all up to `horizon`, show one."""
        slots = np.arange(len(point.after))
        stop = self._end(point, trace, start, horizon, quiet)
        after = (slots >= start) & (slots < stop if stop else point.after)
        if np.array_equal(after, point.after):
            return replace(point, has_ended=bool(stop))
        with suppress(NotEnoughData):
            search = self._search(point.before, after, self.tried * int(point.after.sum()))
            if search.has_change(trace.sign):
                return replace(point, after=after, search=search, has_ended=bool(stop))
        return point

    def _end(self, point: ChangePoint, trace: Trace, start: int, horizon: int, quiet: int) -> int | None:
        slots = np.arange(len(point.after))
        has_weight = np.any([cells.weights.any(axis=0) for cells in self.panel.cells], axis=0)
        for stop in range(start + 1, horizon):
            during, later = slice(start, stop), slice(stop, min(stop + quiet, horizon))
            size, _ = _mean(trace, during)
            if trace.weights[stop] and trace.excess[stop] < size / 3 and self._is_quiet(trace, later, during):
                rest = np.isin(slots, slots[stop:horizon][has_weight[stop:horizon]][:quiet])
                return stop if self._is_over(point, trace, rest, trace.is_absent[stop]) else None
        return None

    def _is_over(self, point: ChangePoint, trace: Trace, rest: Flags, has_gone: bool) -> bool:
        """Other series may have taken the change over, as when one slow release replaces another."""
        try:
            search = self._search(point.before, rest, 1)
        except NotEnoughData:
            return False
        during, since = (
            {found.level: trace.sign * np.log(found.ratio) for found in own.overall()}.get(
                trace.level, np.inf
            )
            for own in (point.search, search)
        )
        is_back = not has_gone or since < max(during / 2, math.log1p(self.tolerance))
        return bool(is_back) and not search.has_change(trace.sign)

    def _is_quiet(self, trace: Trace, slots: slice, changed: slice) -> bool:
        """Whether some slots are at the old level, and clearly not at that of the change."""
        (level, error), (size, its_error) = _mean(trace, slots), _mean(trace, changed)
        if math.isinf(error + its_error):
            return False
        is_back = level <= math.log1p(self.tolerance) + error
        is_apart = size - level > _CLEARLY * math.hypot(error, its_error)
        return bool(trace.is_absent[slots].all()) or (is_back and is_apart)


def latest_of(changes: Sequence[ChangePoint], alpha: float) -> ChangePoint | None:
    """A window or two of a few series may be a passing burst, and do not yet hide the change before."""
    if len(changes) > 1 and not (last := changes[-1]).has_ended and last.after.sum() < _SETTLED:
        return last if min(own.p_value for own in last.search.overall()) <= alpha else changes[-2]
    return changes[-1] if changes else None


def _mean(trace: Trace, slots: slice) -> tuple[float, float]:
    """With its standard error."""
    if not (weight := float(trace.weights[slots].sum())):
        return 0.0, math.inf
    return float(trace.weights[slots] @ trace.excess[slots]) / weight, trace.error / math.sqrt(weight)


def _highest_run(trace: Trace, used: Flags, earliest: int) -> tuple[int, int]:
    """The start and the stop of the run of slots that stands out most from the others in use.

    It is the epidemic change-point statistic. Of equal runs, it takes the one that starts first.
    """
    slots = np.flatnonzero(used)
    weights, excess = trace.weights[slots], trace.excess[slots]
    centred = weights * (excess - weights @ excess / max(weights.sum(), 1e-300))
    inside, sums = (
        edges[None, 1:] - edges[:-1, None] for edges in (np.r_[0, own.cumsum()] for own in (weights, centred))
    )
    variances = inside * (weights.sum() - inside)
    allowed = (inside > 0) & (variances > 1e-9) & (slots >= earliest)[:, None]
    scores = np.where(allowed, sums / np.sqrt(np.maximum(variances, 1e-9)), -np.inf)
    first, last = np.unravel_index(scores.argmax(), scores.shape)
    return max(int(slots[first]), earliest), int(slots[last]) + 1
