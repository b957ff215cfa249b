"""Which values are this rollout's, and which pod each came from.

A window cannot be split, so one that may hold values of the last rollout is left out whole.
"""

import re
from collections.abc import Sequence

from quantband.query.failures import compare_failures, source_of
from quantband.query.selection import Windows
from quantband.series.name import parse_name
from quantband.series.ranges import in_steps, joined
from quantband.series.roles import Roles
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import Floats
from quantband.stats.inference.two_samples import Pair
from quantband.stats.sample.curve import Curve

LONGEST_SILENCE = 600.0
_BREAK_SHARE, _BREAK_SCORE = 0.25, 4.0
"""Two windows are of two releases if they differ by more than this share, by this many standard errors."""
_RECENT_SCORE = 2.5


def is_silent(view: SeriesView, now: float, max_age: float | None) -> bool:
    """By default a series is silent once it is stale, or after ten minutes if that is sooner."""
    if max_age is not None:
        return now - view.state.newest > max_age
    return now >= view.stale_at or now - view.state.newest > LONGEST_SILENCE


def first_call_start(views: Sequence[SeriesView], now: float) -> float:
    """From when a rollout that begins now counts: its window's start, if nothing is in that window yet."""
    starts = [now // view.state.width * view.state.width for view in views]
    if any(view.state.newest >= start for view, start in zip(views, starts, strict=True)):
        return now
    return max(starts, default=now)


def clean_start(start: float, views: Sequence[SeriesView], canary: Windows) -> float:
    """`start`, or the end of its window if a series of the canary may have earlier values in that."""
    mixed = (w.end for view in views for w in canary[view.name] if max(w.start, view.state.oldest) < start)
    return max(mixed, default=start)


def current_pods(
    views: Sequence[SeriesView], roles: Roles, now: float, max_age: float | None
) -> list[SeriesView]:
    """Without those that are silent, or stopped before the window in which the youngest began.

    A pod's outcomes stay or go together, since a rare one begins late and is often silent.
    """
    pods: dict[object, list[SeriesView]] = {}
    for view in views:
        pods.setdefault(source_of(roles, view.name), []).append(view)
    heard = [own for own in pods.values() if not all(is_silent(view, now, max_age) for view in own)]
    heard = heard or list(pods.values())
    born = max(min(view.state.oldest // view.state.width * view.state.width for view in own) for own in heard)
    return [view for own in heard if any(view.state.newest >= born for view in own) for view in own]


def apparent_start(windows: Sequence[WindowCurve], levels: Floats, tolerance: float) -> float:
    """Where the canary's latest stretch begins: after its last empty window, or its last abrupt change."""
    later, *others = reversed(in_steps(windows, None))
    for earlier in others:
        pair = Pair(earlier.curve.at(levels), later.curve.at(levels), tolerance=max(tolerance, _BREAK_SHARE))
        if earlier.end < later.start or pair.excluded(_BREAK_SCORE):
            break
        later = earlier
    return later.start


def worse_of_late(baseline: Windows, canary: Windows, levels: Floats, tolerance: float) -> bool:
    """Whether the canary's newest window looks past the tolerance, which a long good past could hide."""
    old, new = _newest(baseline, canary)
    if not old:
        return False
    a, b = (joined(side).curve.at(levels) for side in (old, new))
    return Pair(a, b, tolerance=tolerance, alternative="greater").excluded(_RECENT_SCORE)


def fails_of_late(baseline: Windows, canary: Windows, tolerance: float) -> bool:
    """The same for its failures."""
    old, new = _newest(baseline, canary)
    return compare_failures(old or flat(baseline), new, _RECENT_SCORE, tolerance).is_more


def _newest(baseline: Windows, canary: Windows) -> list[list[WindowCurve]]:
    start = max(window.start for window in flat(canary))
    return [[window for window in flat(side) if window.end > start] for side in (baseline, canary)]


def _names_pods(roles: Roles, label: str) -> bool:
    """Whether it has the instance role, or ends in a word that has by convention, as `shop_pod` does.

    The containers and processes of one pod share its speed, so they do not count as pods of their own.
    """
    word = re.split("[._]", re.sub(r"[._]?(?:name|id|uid|ip)\Z", "", label.lower()))[-1]
    is_instance = "instance" in (roles.of(label), Roles().of(f"{word}_id"))
    return is_instance and word != "container" and not label.lower().endswith("pid")


def by_pod(
    baseline: Windows, canary: Windows, label: str | None, roles: Roles
) -> tuple[list[Curve], list[Curve]]:
    """Each side's pods. A pod's series, such as one for each route, are pooled.

    Pods are told apart by `label`; else by the instance labels; else by any that differ between the sides.
    """
    labels = [
        {name: parse_name(name)[1] | {"": parse_name(name)[0]} for name in side}
        for side in (baseline, canary)
    ]
    known = sorted({key for side in labels for own in side.values() for key in own})
    if label and label not in known:
        raise ValueError(
            f"no series has the label {label[:100]!r}; they have {', '.join(known[1:]) or 'none'}"
        )

    def differs(key: str) -> bool:
        first, second = ({own.get(key) for own in side.values()} for side in labels)
        return first != second and roles.of(key) != "outcome"

    keys = (
        [label]
        if label
        else [key for key in known if _names_pods(roles, key)] or list(filter(differs, known))
    )
    sides = []
    for side, own in zip((baseline, canary), labels, strict=True):
        pods: dict[tuple[str | None, ...], list[WindowCurve]] = {}
        for name, windows in side.items():
            pods.setdefault(tuple(map(own[name].get, keys)), []).extend(windows)
        sides.append([joined(windows).curve for windows in pods.values() if windows])
    return sides[0], sides[1]


def flat(side: Windows) -> list[WindowCurve]:
    return [window for windows in side.values() for window in windows]
