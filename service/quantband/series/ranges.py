"""Windows taken together: over a range of time, over several series, or in steps."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, groupby

from quantband.series.traffic import PLAIN, Traffic, together
from quantband.series.windows import WindowCurve
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.merging import merge


def overlapping(windows: Iterable[WindowCurve], start: float, end: float) -> list[WindowCurve]:
    """The windows with any part in [start, end). A window is never split."""
    return [window for window in windows if window.end > start and window.start < end]


def joined(windows: Sequence[WindowCurve]) -> WindowCurve:
    """One curve for at least one window, on the levels of the newest. It is of their successes, if any."""
    groups = _concurrent([own for own in windows if own.traffic.has_successes] or windows)
    pools = list(map(_pooled, groups))
    whole = merge([pool.at(pools[-1].levels) for pool in pools], arrangement="consecutive")
    start, end = min(w.start for w in windows), max(w.end for w in windows)
    return WindowCurve(start, end, whole, traffic_of(windows))


def traffic_of(windows: Sequence[WindowCurve]) -> Traffic:
    if all(window.traffic is PLAIN for window in windows):
        return PLAIN
    by_span = defaultdict(list)
    for window in windows:
        by_span[window.start, window.end].append(window.traffic)
    parts = [together(own, share_a_window=True) for own in by_span.values()]
    return parts[0] if len(parts) == 1 else together(parts, share_a_window=False)


def in_steps(windows: Iterable[WindowCurve], step: float | None) -> list[WindowCurve]:
    """Join the windows that share some time, and those that start in one step. Oldest first."""
    together = _concurrent(windows)
    if step:
        steps = groupby(together, lambda group: group[0].start // step)
        together = [list(chain.from_iterable(groups)) for _, groups in steps]
    return list(map(joined, together))


def _concurrent(windows: Iterable[WindowCurve]) -> list[list[WindowCurve]]:
    """Runs of windows that overlap, oldest first."""
    groups: list[list[WindowCurve]] = []
    reach = -math.inf
    for window in sorted(windows, key=lambda window: window.start):
        if window.start >= reach:
            groups.append([])
        groups[-1].append(window)
        reach = max(reach, window.end)
    return groups


def _pooled(group: Sequence[WindowCurve]) -> Curve:
    """Short windows that lie beside a long one follow each other too."""
    if len(group) == 1:
        return group[0].curve
    share_a_time = group[-1].start < min(window.end for window in group)
    return merge([window.curve for window in group], arrangement="concurrent" if share_a_time else "unknown")
