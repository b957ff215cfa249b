"""A selection over time, as a point for each window or step."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from quantband.query.parameters import Range
from quantband.query.selection import Selection, grouped
from quantband.series.ranges import in_steps
from quantband.series.report import iso_time
from quantband.series.tiers import OWN, WIDTHS, Stretch, tiling, widened
from quantband.series.windows import WindowCurve
from quantband.spelling.notices import warn
from quantband.stats.arrays import Floats
from quantband.store.history import Member

EDGES = ("", "_lower", "_upper")
"""A point's fields at each level."""


def histories(
    selection: Selection, by: Sequence[str], within: Range, asked: float | None, levels: Floats | None
) -> Iterator[tuple[dict[str, str], Selection, list[WindowCurve]]]:
    """The pool of each set of values of some labels, with its points in steps of `asked` or longer."""
    start, end = selection.bounds(within)
    members, step = (
        selection.members.histories(start, end, by),
        selection.affordable(start, end, asked or 0, by),
    )
    windows = selection.store.history.count(members, start, end, step)
    windows += sum(len(member.view.state.windows) if member.view else 1 for member in members)
    by_name = defaultdict[str, list[Member]](list)
    for member in members:
        by_name[member.name].append(member)
    groups = ([own for name in names for own in by_name[name]] for names in grouped(by_name, by).values())
    steps = sum(_count_steps(own, start, end, step) for own in groups)
    selection.check_answer(levels, EDGES, min(windows, steps))
    for labels, pool in selection.split(by, within, step) if by else [({}, selection)]:
        kept, width = pool.windows(within, step), max(step, pool.width)
        if asked and (longer := [window.end for window in kept if window.end - window.start > width]):
            until = iso_time(max(longer))
            warn(f"Points up to {until} are longer than the step, as no shorter windows are kept.")
        yield labels, pool, in_steps(kept, step)


def _count_steps(members: Sequence[Member], start: float, end: float, step: float) -> int:
    """How many steps the time has that a pool keeps of a range. No step is shorter than its windows."""
    start, end = widened([member.holding for member in members], start, end)
    kept = defaultdict[float, list[float]](list)
    for member in members:
        holding = member.holding
        since = max(start, member.after)
        unclosed = Stretch(OWN, max(since, holding.extent.until[OWN]), end)
        for tier, first, last in (*tiling(holding.extent, since, end, step), unclosed):
            if (first := max(first, holding.oldest)) <= (last := min(last, holding.newest)):
                kept[max(WIDTHS[tier] or member.width, step)] += [first, last]
    return sum(int(max(times) // width - min(times) // width) + 1 for width, times in kept.items())
