"""From a question about a moment to the windows on its two sides, and what they show."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from quantband.api.selection import Duration, Levels, Range, Selection, labels_of, parse_levels
from quantband.series.name import series_name
from quantband.series.report import iso_time, level_name
from quantband.spelling.notices import warn
from quantband.spelling.parameters import Alpha, Tolerance
from quantband.stats.arrays import Flags, Floats, as_levels
from quantband.stats.inference.explanation import ChangeSearch, GroupChange, clearest
from quantband.stats.inference.groups import Groups
from quantband.stats.inference.panel import FEWEST_BEYOND, METRIC, Panel

_LEVELS, MOST_JUDGED_LEVELS = (0.5, 0.9, 0.99), 10
_PAST_WINDOWS, _SEARCHED_WINDOWS, _MOST_MOMENTS = 18, 36, 600


class MomentQuery(BaseModel):
    span: Duration = Field(1800.0, description="How much time after the moment is judged; 30m by default.")
    before: Duration | None = Field(
        None,
        description="How much time before it is the reference. By default 18 windows, or span if longer.",
    )
    levels: Levels = None
    tolerance: Tolerance = Field(0.05, description="The change that does not count: `5%`, or 0.05.")
    alpha: Alpha = Field(0.05, description="The chance of reporting any change when there is none.")


@dataclass(frozen=True, slots=True)
class Sides:
    """The slots of a panel that lie before a moment and after it. One that holds the moment is in neither."""

    panel: Panel
    at: float
    before: Flags
    after: Flags

    @classmethod
    def of(cls, panel: Panel, at: float, query: MomentQuery, past: float) -> "Sides":
        ended, begun = panel.ends <= at, panel.starts >= at
        # A span that ends inside the window of the moment would otherwise hold nothing.
        end = max(at + query.span, panel.ends[~ended & ~begun].max(initial=-math.inf) + 1e-3)
        return cls(panel, at, ended & (panel.ends > at - past), begun & (panel.starts < end))

    def evidence(self, groups: Groups, query: MomentQuery, moments: int = 1) -> ChangeSearch:
        options: dict[str, Any] = {"alpha": query.alpha, "tolerance": query.tolerance, "moments": moments}
        return ChangeSearch(self.panel, groups, self.before, self.after, **options)

    def body(self) -> dict[str, Any]:
        return {"at": iso_time(self.at), "before": self._side(self.before), "after": self._side(self.after)}

    def _side(self, slots: Flags) -> dict[str, Any]:
        return {
            "start": iso_time(self.panel.starts[slots][0]),
            "end": iso_time(self.panel.ends[slots][-1]),
            "windows": int(slots.sum()),
            "count": int(self.panel.counts[:, slots].sum()),
        }


def judge_moment(
    selection: Selection, at: float, query: MomentQuery, grouping: Callable[[Panel], Groups]
) -> tuple[Sides, ChangeSearch]:
    """Raises a 404 if nothing is kept from around the moment, and NotEnoughData if too little is."""
    width = selection.width
    for _ in range(2):
        past = _past(selection, query, width, query.span)
        panel = _panel(selection, at - past, at + max(query.span, width + 1e-3), query)
        # Old windows are longer, and it takes as many of them to show the ordinary variation.
        widest = float((panel.ends - panel.starts).max())
        if widest <= width:
            break
        width = widest
    sides = Sides.of(panel, at, query, past)
    evidence = sides.evidence(grouping(panel), query)
    _warn_of_gaps(selection, sides, evidence, query)
    return sides, evidence


def find_moment(selection: Selection, within: Range, query: MomentQuery) -> tuple[Sides, ChangeSearch] | None:
    """Try the start of each window in a range as the moment. None if nothing changed at any."""
    width = selection.width
    if within.start is None and within.last is None:
        windows = max(min(_SEARCHED_WINDOWS, _affordable(selection) // 2), 1)
        end = min(selection.newest, math.inf if within.end is None else within.end)
        start, end = end - windows * width, math.inf if within.end is None else within.end
    else:
        start, end = selection.bounds(within)
    past = _past(selection, query, width, min(end, selection.newest) - start)
    panel = _panel(selection, start - past, end, query)
    if within.given:
        selection.warn_of_edges(start, end, max(panel.starts[0], start), min(panel.ends[-1], end))
    if query.before is None:
        past *= max(float((panel.ends - panel.starts).max()) / width, 1.0)
    moments: list[float] = panel.starts[1:][panel.starts[1:] >= start].tolist()
    if len(moments) > _MOST_MOMENTS:
        raise ValueError(f"the range has {len(moments)} windows to try, over {_MOST_MOMENTS}; shorten it")
    groups = Groups.by_labels(panel)

    def evidence_at(moment: float) -> ChangeSearch:
        return Sides.of(panel, moment, query, past).evidence(groups, query, len(moments))

    if (at := clearest(moments, evidence_at)) is None:
        _warn_of_signs(panel)
        return None
    sides, evidence = Sides.of(panel, at, query, past), evidence_at(at)
    _warn_of_gaps(selection, sides, evidence, query)
    return sides, evidence


def _affordable(selection: Selection) -> int:
    """The windows of each member that one query may read."""
    return selection.service.limits.query_windows // len(selection.views or selection.ended) - 2


def _past(selection: Selection, query: MomentQuery, width: float, beside: float) -> float:
    """The length of the reference. The default shrinks to fit the limit on windows, `beside` other time."""
    if query.before is not None:
        return query.before
    room = _affordable(selection) * width - beside
    return max(min(max(query.span, _PAST_WINDOWS * width), room), 2 * width)


def _panel(selection: Selection, start: float, end: float, query: MomentQuery) -> Panel:
    found = selection.between(start, end, selection.affordable(start, end, 0))
    selection.service.limits.query.check_series(len(found))
    if not any(found.values()):
        raise selection.nothing_kept("from around that time")
    windows = [
        [(w.start, w.end, w.curve.summary, w.curve.autocorrelation) for w in own] for own in found.values()
    ]
    return Panel.of(list(map(labels_of, found)), windows, _levels(query))


def _levels(query: MomentQuery) -> Floats:
    levels = parse_levels(query.levels)
    if levels is not None and len(levels) > MOST_JUDGED_LEVELS:
        raise ValueError(f"there are {len(levels)} levels; ask for at most {MOST_JUDGED_LEVELS}")
    return as_levels(_LEVELS) if levels is None else levels


def _warn_of_gaps(selection: Selection, sides: Sides, evidence: ChangeSearch, query: MomentQuery) -> None:
    panel = sides.panel
    for slot in np.flatnonzero((panel.starts < sides.at) & (sides.at < panel.ends)):
        warn(
            f"The window from {iso_time(panel.starts[slot])} to {iso_time(panel.ends[slot])} holds values "
            "from both sides of the moment, and was left out."
        )
    first, last = panel.starts[sides.before][0], panel.ends[sides.after][-1]
    if last <= sides.at + query.span - selection.width:
        warn(f"The span was cut short: its values end at {iso_time(last)}.")
    if query.before is not None and first >= sides.at - query.before + selection.width:
        warn(f"The time before was cut short: its values begin at {iso_time(first)}.")
    if query.levels and (thin := np.setdiff1d(panel.levels, evidence.levels)).size:
        warn(
            f"{', '.join(map(level_name, thin))} could not be judged: that takes windows with at least "
            f"{FEWEST_BEYOND} values beyond the level."
        )
    if evidence.newcomers:
        warn(f"{evidence.newcomers} of the series are new, and were compared with the most alike older ones.")
    unjudged = panel.counts[:, sides.after].any(axis=1) & ~evidence.compared & ~panel.not_positive
    if unjudged.any():
        warn(f"{unjudged.sum()} of the series have no past to be compared with, and were left out.")
    _warn_of_signs(panel)


def _warn_of_signs(panel: Panel) -> None:
    if panel.not_positive.any():
        labels = dict(panel.labels[int(panel.not_positive.argmax())])
        example = series_name(labels.pop(METRIC), labels)
        warn(
            f"{panel.not_positive.sum()} of the series, such as {example[:300]}, were left out at levels "
            "where they are not always positive, as a ratio means nothing there. /compare gives differences."
        )


def sentence(found: GroupChange) -> str:
    subject = ", ".join(f"{key}={value}" for key, value in found.labels.items()) or "everything"
    return f"{subject} is {how_much(found)}"


def how_much(found: GroupChange) -> str:
    level = level_name(found.level)
    if found.ratio >= 2:
        return f"{found.ratio:.3g}× slower at {level} ({found.lower:.3g} to {found.upper:.3g}×)"
    word, sign = ("slower", 1) if found.ratio > 1 else ("faster", -1)
    least, middle, most = sorted(
        100 * sign * (ratio - 1) for ratio in (found.lower, found.ratio, found.upper)
    )
    return f"{middle:.0f}% {word} at {level} ({least:.0f} to {most:.0f}%)"
