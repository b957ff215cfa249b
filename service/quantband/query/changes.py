"""Whether some series changed at a moment, and the search for the moment at which they did."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field

from quantband.query.parameters import Duration, Levels, Range, parse_levels
from quantband.query.selection import Selection, labels_of
from quantband.series.name import series_name
from quantband.series.report import iso_time, level_name
from quantband.spelling.notices import warn
from quantband.spelling.parameters import Alpha, Tolerance
from quantband.stats.arrays import Flags, as_levels
from quantband.stats.inference.explanation import ChangeSearch, GroupChange, clearest
from quantband.stats.inference.groups import Groups
from quantband.stats.inference.panel import FEWEST_BEYOND, METRIC, Panel

_LEVELS, MOST_JUDGED_LEVELS = (0.5, 0.9, 0.99), 10
_PAST_WINDOWS, _SEARCHED_WINDOWS, _MOST_MOMENTS = 18, 36, 600


class ChangeOptions(BaseModel):
    span: Duration = Field(1800.0, description="How much time after the moment is judged; 30m by default.")
    before: Duration | None = Field(
        None,
        description="How much time before it is the reference. By default 18 windows, or span if longer.",
    )
    levels: Levels = None
    tolerance: Tolerance = Field(0.05, description="The change that does not count: `5%`, or 0.05.")
    alpha: Alpha = Field(0.05, description="The chance of reporting any change when there is none.")


@dataclass(frozen=True, slots=True)
class ChangePoint:
    """A moment, a panel's slots on its two sides, and what they show. One that holds it is on neither."""

    panel: Panel
    at: float
    before: Flags
    after: Flags
    search: ChangeSearch

    @classmethod
    def of(
        cls, panel: Panel, groups: Groups, at: float, query: ChangeOptions, past: float, tried: int = 1
    ) -> Self:
        """The error rate allows for so many moments being `tried`."""
        ended, begun = panel.ends <= at, panel.starts >= at
        # A span that ends inside the window of the moment would otherwise hold nothing.
        end = max(at + query.span, panel.ends[~ended & ~begun].max(initial=-math.inf) + 1e-3)
        sides = ended & (panel.ends > at - past), begun & (panel.starts < end)
        search = ChangeSearch(
            panel, groups, *sides, alpha=query.alpha, tolerance=query.tolerance, moments=tried
        )
        return cls(panel, at, *sides, search)

    def body(self) -> dict[str, Any]:
        return {"at": iso_time(self.at), "before": self._side(self.before), "after": self._side(self.after)}

    def _side(self, slots: Flags) -> dict[str, Any]:
        return {
            "start": iso_time(self.panel.starts[slots][0]),
            "end": iso_time(self.panel.ends[slots][-1]),
            "windows": int(slots.sum()),
            "count": int(self.panel.counts[:, slots].sum()),
        }


def change_at(
    selection: Selection, at: float, query: ChangeOptions, grouping: Callable[[Panel], Groups]
) -> ChangePoint:
    """Raises NotFound if nothing is kept from around the moment, and NotEnoughData if too little is."""
    width = selection.width
    for _ in range(2):
        past = _reference_length(selection, query, width, query.span)
        panel = _panel(selection, at - past, at + max(query.span, width + 1e-3), query)
        # Old windows are longer, and it takes as many of them to show the ordinary variation.
        widest = float((panel.ends - panel.starts).max())
        if widest <= width:
            break
        width = widest
    return _with_warnings(selection, ChangePoint.of(panel, grouping(panel), at, query, past), query)


def find_change(selection: Selection, within: Range, query: ChangeOptions) -> ChangePoint | None:
    """Try the start of each window in a range as the moment. None if nothing changed at any."""
    width = selection.width
    if within.start is None and within.last is None:
        windows = max(min(_SEARCHED_WINDOWS, _windows_each(selection) // 2), 1)
        end = min(selection.newest, math.inf if within.end is None else within.end)
        start, end = end - windows * width, math.inf if within.end is None else within.end
    else:
        start, end = selection.bounds(within)
    past = _reference_length(selection, query, width, min(end, selection.newest) - start)
    panel = _panel(selection, start - past, end, query)
    if within.given:
        selection.warn_of_edges(start, end, max(panel.starts[0], start), min(panel.ends[-1], end))
    if query.before is None:
        past *= max(float((panel.ends - panel.starts).max()) / width, 1.0)
    moments: list[float] = panel.starts[1:][panel.starts[1:] >= start].tolist()
    if len(moments) > _MOST_MOMENTS:
        raise ValueError(f"the range has {len(moments)} windows to try, over {_MOST_MOMENTS}; shorten it")
    groups = Groups.by_labels(panel)

    def point_at(moment: float) -> ChangePoint:
        return ChangePoint.of(panel, groups, moment, query, past, len(moments))

    if (at := clearest(moments, lambda moment: point_at(moment).search)) is None:
        _warn_of_signs(panel)
        return None
    return _with_warnings(selection, point_at(at), query)


def _windows_each(selection: Selection) -> int:
    """The windows of each member that one query may read."""
    return (
        selection.limits.windows // max(len(selection.members.current) or len(selection.members.ended), 1) - 2
    )


def _reference_length(selection: Selection, query: ChangeOptions, width: float, beside: float) -> float:
    """The length of the reference. The default shrinks to fit the limit on windows, `beside` other time."""
    if query.before is not None:
        return query.before
    room = _windows_each(selection) * width - beside
    return max(min(max(query.span, _PAST_WINDOWS * width), room), 2 * width)


def _panel(selection: Selection, start: float, end: float, query: ChangeOptions) -> Panel:
    found = selection.between(start, end, selection.affordable(start, end, 0))
    selection.limits.check_series(len(found))
    if not any(found.values()):
        raise selection.nothing_kept("from around that time")
    windows = [
        [(w.start, w.end, w.curve.summary, w.curve.autocorrelation) for w in own] for own in found.values()
    ]
    levels = parse_levels(query.levels, MOST_JUDGED_LEVELS)
    return Panel.of(list(map(labels_of, found)), windows, as_levels(_LEVELS) if levels is None else levels)


def _with_warnings(selection: Selection, point: ChangePoint, query: ChangeOptions) -> ChangePoint:
    """Tell of what was left out."""
    panel, search = point.panel, point.search
    for slot in np.flatnonzero((panel.starts < point.at) & (point.at < panel.ends)):
        warn(
            f"The window from {iso_time(panel.starts[slot])} to {iso_time(panel.ends[slot])} holds values "
            "from both sides of the moment, and was left out."
        )
    first, last = panel.starts[point.before][0], panel.ends[point.after][-1]
    if last <= point.at + query.span - selection.width:
        warn(f"The span was cut short: its values end at {iso_time(last)}.")
    if query.before is not None and first >= point.at - query.before + selection.width:
        warn(f"The time before was cut short: its values begin at {iso_time(first)}.")
    if query.levels and (thin := np.setdiff1d(panel.levels, search.levels)).size:
        warn(
            f"{', '.join(map(level_name, thin))} could not be judged: that takes windows with at least "
            f"{FEWEST_BEYOND} values beyond the level."
        )
    if search.newcomers:
        warn(f"{search.newcomers} of the series are new, and were compared with the most alike older ones.")
    unjudged = panel.counts[:, point.after].any(axis=1) & ~search.compared & ~panel.not_positive
    if unjudged.any():
        warn(f"{unjudged.sum()} of the series have no past to be compared with, and were left out.")
    _warn_of_signs(panel)
    return point


def _warn_of_signs(panel: Panel) -> None:
    if panel.not_positive.any():
        labels = dict(panel.labels[int(panel.not_positive.argmax())])
        example = series_name(labels.pop(METRIC), labels)
        warn(
            f"{panel.not_positive.sum()} of the series, such as {example[:300]}, were left out at levels "
            "where they are not always positive, as a ratio means nothing there. /compare gives differences."
        )


def overall_verdict(levels: Sequence[GroupChange], alpha: float) -> tuple[str, str]:
    """A word and a summary. A rise at any level counts before a fall at another."""
    if not (clear := [found for found in levels if found.p_value <= alpha]):
        return "no_clear_change", "no clear change"
    told = min(clear, key=lambda found: (found.ratio < 1, found.p_value))
    return "slower" if told.ratio > 1 else "faster", describe_ratio(told)


def describe_change(found: GroupChange) -> str:
    subject = ", ".join(f"{key}={value}" for key, value in found.labels.items()) or "everything"
    return f"{subject} is {describe_ratio(found)}"


def describe_ratio(found: GroupChange) -> str:
    level = level_name(found.level)
    if found.ratio >= 2:
        return f"{found.ratio:.3g}× slower at {level} ({found.lower:.3g} to {found.upper:.3g}×)"
    word, sign = ("slower", 1) if found.ratio > 1 else ("faster", -1)
    least, middle, most = sorted(
        100 * sign * (ratio - 1) for ratio in (found.lower, found.ratio, found.upper)
    )
    return f"{middle:.0f}% {word} at {level} ({least:.0f} to {most:.0f}%)"
