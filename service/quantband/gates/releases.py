"""Which windows speak for each side of a deploy: those of warm pods, near it in time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from quantband.query.deploys import Deploy, Labels, Stint
from quantband.query.selection import Windows
from quantband.series.tiers import HOUR, down, up
from quantband.series.windows import LOOKS, WindowCurve

_SPAN_WINDOWS = 12, 30
"""Each side has an hour, but within these bounds."""
_COLD_SHARE = 0.1
"""An hour or a day cannot be split, and is used if at most this much of it is warm-up."""
_GROWTH = 1.1


class Part(NamedTuple):
    """One window of one member."""

    pod: Labels
    window: WindowCurve
    is_whole: bool
    """Whether its pod ran to about its end."""


@dataclass(frozen=True, slots=True)
class Stretch:
    """The time that a verdict rests on. It grows by whole windows, until it is final."""

    start: float
    end: float
    warm_up: float
    is_final: bool

    @classmethod
    def of(cls, deploy: Deploy, warm_up: float, now: float) -> Self:
        width = deploy.width
        span = min(max(HOUR, _SPAN_WINDOWS[0] * width), _SPAN_WINDOWS[1] * width)
        last = up(min(deploy.at + warm_up + span, deploy.until), width)
        complete = down(min(deploy.reached, now - width / LOOKS), width)
        return cls(down(deploy.at - span, width), min(last, complete), warm_up, bool(complete >= last))

    def within(self, stints: Iterable[Stint]) -> list[Stint]:
        return [own for own in stints if own.first < self.end and own.last >= self.start]


@dataclass(frozen=True, slots=True)
class Sides:
    old: list[Part]
    new: list[Part]
    is_rolled_up: bool
    """Only hours or days are left of it."""

    @classmethod
    def of(cls, deploy: Deploy, stretch: Stretch, windows: Windows) -> Self:
        is_rolled_up = any(w.end - w.start > deploy.width for own in windows.values() for w in own)
        starts = _starts(deploy)
        old, new = (
            _warm(stints, starts[side], windows, stretch)
            for side, stints in enumerate((deploy.old, deploy.new))
        )
        if deploy.is_marked:
            old = [own for own in old if deploy.since <= own.window.start and own.window.end <= deploy.at]
            new = [own for own in new if deploy.at <= own.window.start and own.window.end <= deploy.until]
        elif stretch.warm_up and not is_rolled_up and not any(own.instance for own in deploy.new):
            growing = _growing(deploy, windows)
            new = [own for own in new if own.window.start not in growing]
        return cls(old, new, is_rolled_up)

    def successes(self) -> "Sides":
        """The parts that hold latency."""
        old, new = (
            [own for own in side if own.window.traffic.has_successes] for side in (self.old, self.new)
        )
        return Sides(old, new, self.is_rolled_up)

    def side_by_side(self) -> tuple[list[Part], list[Part]]:
        """Those of the windows through which both ran."""
        old, new = ([own for own in side if own.is_whole] for side in (self.old, self.new))
        shared = {own.window.start for own in old} & {own.window.start for own in new}
        old, new = ([own for own in side if own.window.start in shared] for side in (old, new))
        return ([], []) if self.is_rolled_up else (old, new)


def grouped(parts: Iterable[Part], key: Callable[[Part], object]) -> dict[object, list[WindowCurve]]:
    groups = defaultdict(list)
    for part in parts:
        groups[key(part)].append(part.window)
    return groups


def _starts(deploy: Deploy) -> list[dict[Labels, list[float]]]:
    """For each side, when each of its pods may have started."""
    sides = []
    for own, other in ((deploy.old, deploy.new), (deploy.new, deploy.old)):
        starts = {stint.instance: [stint.first] for stint in reversed(own)}
        ends = {stint.instance: stint.last for stint in sorted(other, key=lambda stint: stint.last)}
        for pod, times in starts.items():
            if deploy.is_marked:
                times += deploy.since, deploy.at
            elif pod and ends.get(pod, math.inf) < deploy.reached - deploy.width:
                # A host that had the other release starts again when that ends, on a series that is not new.
                times.append(ends[pod])
        sides.append(starts)
    sides[0] = {pod: [at for at in own if at != deploy.at] for pod, own in sides[0].items()}
    return sides


def _warm(
    stints: Sequence[Stint], starts: dict[Labels, list[float]], windows: Windows, stretch: Stretch
) -> list[Part]:
    parts, pods = {}, defaultdict(list)
    for stint in stints:
        pods[stint.instance, stint.release].append(stint)
    for stint in stints:
        # The series of a rare outcome begins late and ends early, though its pod runs on.
        pod = [
            own for own in pods[stint.instance, stint.release] if own is stint or own.member != stint.member
        ]
        began, ended = min(own.first for own in pod), max(own.last for own in pod)
        for window in windows.get(stint.member, ()):
            if window.start > stint.last or window.end < stint.first or window.start >= stretch.end:
                continue
            first, last = max(window.start, began), min(window.end, ended)
            is_cold = any(
                at < window.end and window.start < at + stretch.warm_up for at in starts[stint.instance]
            )
            if not (stretch.warm_up and is_cold) or stretch.warm_up <= _COLD_SHARE * (last - first):
                is_whole = ended >= window.end - (window.end - window.start) / 3
                parts[stint.member, window.start] = Part(stint.instance, window, is_whole)
    return list(parts.values())


def _growing(deploy: Deploy, windows: Windows) -> set[float]:
    """Where no label tells pods apart, a release is starting pods while its share of the traffic grows."""
    new, counts = {own.member for own in deploy.new}, defaultdict[float, list[float]](lambda: [0, 0])
    for member, own in windows.items():
        for window in own:
            counts[window.start][member in new] += window.requests
    shares = {start: own[1] / sum(own) for start, own in sorted(counts.items())}
    earlier = [math.inf, *shares.values()]
    return {start for start, before in zip(shares, earlier, strict=False) if shares[start] > _GROWTH * before}
