"""A pool's history: its members' windows merged, in the same tiers as a series'.

Each window is made from the members' own, and made again whenever one of those changes. So the order in which
values came, and how often the work was cut short, make no difference.
"""

import math
from collections.abc import Iterable

import msgspec

from quantband.series.profile import Profile
from quantband.series.tiers import OWN, ROLLED, WIDTHS, Extent, Holding, down, trimmed, up

Period = tuple[float, float]
"""From a start to before an end."""


def united(periods: Iterable[Period]) -> list[Period]:
    """The same time in the fewest periods, oldest first.

    >>> united([(5, 6), (0, 2), (2, 3), (4, 4)])
    [(0, 3), (5, 6)]
    """
    found: list[Period] = []
    for start, end in sorted(period for period in periods if period[0] < period[1]):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(found[-1][1], end)
        else:
            found.append((start, end))
    return found


class PooledHistory(msgspec.Struct):
    """What each tier holds, and what of that is still to be made."""

    definition: str = ""
    """What decides who the members are. With another, the history is made afresh."""
    since: list[float] = msgspec.field(default_factory=lambda: [-math.inf] * len(WIDTHS))
    until: list[float] = msgspec.field(default_factory=lambda: [-math.inf] * len(WIDTHS))
    outdated: list[list[Period]] = msgspec.field(default_factory=lambda: [[] for _ in WIDTHS])
    oldest: float = math.inf
    newest: float = -math.inf
    width: float = 0.0

    def define(self, definition: str) -> None:
        if definition != self.definition:
            self.definition, self.since, self.oldest = definition, [-math.inf] * len(WIDTHS), math.inf
            self.outdate([(-math.inf, math.inf)])

    def outdate(self, periods: Iterable[Period]) -> None:
        """Note that members' windows which start in some periods have changed."""
        for start, end in periods:
            self._add(OWN, start, end)
            for tier in ROLLED:
                self._add(tier, down(start, WIDTHS[tier]), up(end, WIDTHS[tier]))

    def extend(self, until: float, oldest: float, newest: float, profile: Profile) -> None:
        """Take in the windows that start before `until`, and let go of those past their retention."""
        self.oldest, self.newest, before = min(self.oldest, oldest), max(self.newest, newest), self.until
        until, self.width = max(until, before[OWN]), float(profile.window)
        rolled = (down(until, WIDTHS[tier]) if profile.rollup_retention else -math.inf for tier in ROLLED)
        extent = trimmed(
            Holding(Extent(tuple(self.since), (until, *rolled)), self.oldest, self.newest), profile
        )
        self.since, self.until = list(extent.since), [until, *extent.until[1:]]
        for tier, start in enumerate(before):
            self._add(tier, start, math.inf)

    def made(self, tier: int, end: float, since: float) -> None:
        """Note that a tier is up to date before `end`, and that it cannot be before `since`."""
        self.since[tier] = max(self.since[tier], since)
        self.outdated[tier] = united((max(start, end, since), last) for start, last in self.outdated[tier])

    def holding(self, changed_from: float = math.inf) -> Holding | None:
        """What can be read as it is, if anything. After its first tier only the members have the truth."""
        end = min(self.until[OWN], changed_from, *(periods[0][0] for periods in self.outdated if periods))
        for tier in ROLLED:
            if end < self.since[tier - 1] and self.until[tier] > -math.inf:
                end = down(end, WIDTHS[tier])
        until = (end, *(min(self.until[tier], down(end, WIDTHS[tier])) for tier in ROLLED))
        return (
            Holding(Extent(tuple(self.since), until), self.oldest, self.newest) if end > self.oldest else None
        )

    def _add(self, tier: int, start: float, end: float) -> None:
        since, until = self.since[tier], self.until[tier]
        self.outdated[tier] = united(
            (max(a, since), min(b, until)) for a, b in [*self.outdated[tier], (start, end)]
        )
