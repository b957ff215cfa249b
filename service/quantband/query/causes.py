"""A change in a sentence: what the chart shows of it, and then the labels that account for it."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quantband.query.changes import ChangeOptions, change_at, describe_change, describe_ratio, timeline_of
from quantband.query.episodes import ChangePoint
from quantband.query.outages import FailureShift, failures_at, find_outage
from quantband.query.selection import NotFound, Selection
from quantband.series.ranges import joined
from quantband.series.report import iso_time
from quantband.spelling.durations import format_duration
from quantband.spelling.notices import collecting
from quantband.spelling.quantities import level_name
from quantband.stats.arrays import Flags
from quantband.stats.critical import critical_value
from quantband.stats.errors import NotEnoughData
from quantband.stats.inference.explanation import GroupChange
from quantband.stats.inference.groups import Groups
from quantband.stats.inference.two_samples import Pair
from quantband.stats.sample.curve import Curve

log = logging.getLogger(__name__)

_WINDOWS = 6
"""An alert's cause began at most so many windows before it, or the default span if that is longer."""
_NAMED = 3


@dataclass(frozen=True, slots=True)
class PoolShift:
    """A quantile of all the values together on each side of a moment, with the band of `/compare`."""

    level: float
    before: float
    after: float
    ratio: float
    lower: float
    upper: float

    def least(self, rising: bool) -> float:
        """The factor by which it surely moved one way; 1 if it may not have."""
        bound = self.lower if rising else 1 / self.upper if self.upper > 0 else 1.0
        return bound if bound > 1 and 0 < self.lower <= self.upper < math.inf else 1.0


def pool_shifts(selection: Selection, point: ChangePoint, alpha: float) -> list[PoolShift]:
    """At each level that was judged."""
    levels = point.search.levels

    def curve(slots: Flags) -> Curve:
        start, end = point.bounds(slots)
        # Hours serve as well as their windows, unless an earlier change is left out from among them.
        is_whole = (np.diff(np.flatnonzero(slots)) == 1).all()
        step = math.inf if is_whole else selection.affordable(start, end, 0, ())
        windows = [window for own in selection.between(start, end, step, ()).values() for window in own]
        places = np.searchsorted(point.panel.starts, [window.start for window in windows], side="right") - 1
        kept = [window for window, at in zip(windows, places, strict=True) if is_whole or slots[at]]
        return joined(kept or windows).curve.at(levels)

    before, after = curve(point.before), curve(point.after)
    _, ratio = Pair(before, after).bands(critical_value(levels, alpha), alpha)
    columns = levels, before.estimate, after.estimate, ratio.estimate, ratio.lower, ratio.upper
    return [PoolShift(*row) for row in np.column_stack(columns).tolist()]


def sentence(
    selection: Selection,
    point: ChangePoint,
    pool: Sequence[PoolShift],
    findings: Sequence[GroupChange],
    tolerance: float,
) -> str:
    """Takes at least one finding. The pool leads if it surely moved by over `tolerance`, or else they do."""
    first, (start, end) = findings[0], point.bounds(point.after)
    rising = first.ratio > 1
    moved = [own for own in pool if own.least(rising) > 1 + tolerance]
    shown = max(moved or pool, key=lambda own: (own.least(rising) if moved else 1, own.level == first.level))
    with collecting():
        unit = selection.unit()
    values = f"from {_figure(shown.before)} to {_figure(shown.after)}{f' {unit}' if unit else ''}"
    when = f"over the {format_duration(round(end - start))} from {iso_time(start)}"
    if point.has_ended:
        when += ", and then it ended"
    elif point.panel.early[point.after].any():
        when += ", on new pods that may still be warming up"
    causes = [describe_change(found, point.has_ended) for found in findings[:_NAMED]]
    causes += [f"and {len(findings) - _NAMED} more"] * (len(findings) > _NAMED)
    if not moved:
        overall = f"{level_name(shown.level)} went {values} overall"
        return "; ".join([f"{causes[0]}, {when}", *causes[1:], overall])
    text = f"{describe_ratio(shown.level, shown.ratio, shown.lower, shown.upper)}, {values}, {when}"
    is_all = len(findings) == 1 and not first.labels
    return text if is_all else f"{text}; series by series, {'; '.join(causes)}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def unless_down(failures: FailureShift | None, judge: Callable[[], ChangePoint | None]) -> ChangePoint | None:
    """Too little latency to judge is no error where failures are the reason for it."""
    try:
        return judge()
    except (NotEnoughData, NotFound):
        if failures and (failures.change.is_more or failures.change.old.estimate == 1):
            return None
        raise


def credible(findings: Sequence[GroupChange], failures: FailureShift | None) -> list[GroupChange]:
    """Nothing is called faster while more fails: it may be the slow requests that now do."""
    return [own for own in findings if own.ratio > 1 or not (failures and failures.change.rise.is_suspect)]


def summary(failures: FailureShift | None, latency: str | None) -> str | None:
    """Failures come first."""
    told = failures.sentence if failures else None
    if failures and failures.is_mended and not told:
        return "; ".join(filter(None, [latency, f"fewer requests failed: {failures.change.shares} before"]))
    return f"{told}; of those that succeeded, {latency}" if told and latency else told or latency


def sentence_for(selection: Selection, at: float) -> str | None:
    """What `/explain` says of a change that began at or shortly before a moment. None if none is clear.

    One window after the moment is enough. It reads every member's windows, so it may take seconds.
    Raises StoreUnavailable.
    """
    query = ChangeOptions.model_construct(span=_WINDOWS * selection.width)
    try:
        with collecting():
            failures = _failures_near(selection, at, query)
            point = unless_down(failures, lambda: _change_near(selection, at, query))
            if point is None or not (findings := credible(point.search.findings(), failures)):
                return summary(failures, None) if failures and failures.change.is_more else None
            pool = pool_shifts(selection, point, query.alpha)
            return summary(failures, sentence(selection, point, pool, findings, query.tolerance))
    except (NotFound, ValueError) as error:
        log.debug("%s is left unexplained: %s", selection.name, error)
        return None


def _failures_near(selection: Selection, at: float, query: ChangeOptions) -> FailureShift | None:
    earliest = at - max(query.span, ChangeOptions.model_construct().span)
    found = find_outage(selection, earliest - 2 * query.span, at + query.span, query)
    if found and not (found.has_ended and found.end <= at):
        return found
    return failures_at(selection, at, query, by_labels=True)


def _change_near(selection: Selection, at: float, query: ChangeOptions) -> ChangePoint | None:
    """The search starts earlier still, to keep a past incident out of the reference."""
    earliest = at - max(query.span, ChangeOptions.model_construct().span)
    timeline = timeline_of(selection, earliest - 2 * query.span, at + query.span, query)
    changes = list(timeline.changes(earliest - 2 * query.span, at + selection.width))
    if not changes:
        return change_at(selection, at, query, Groups.by_labels)
    near = [own for own in changes if earliest <= own.at <= at + 2 * selection.width]
    return next((own for own in near[::-1] if not own.has_ended or own.bounds(own.after)[1] > at), None)
