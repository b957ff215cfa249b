"""Which groups of series changed at a moment, in the fewest words. This is our addition to the paper.

Bonferroni's inequality shares the error rate among the groups, levels and directions, and among the moments
if those are searched too. Only a group that passes that test can be a finding. The rest chooses among them.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from quantband.stats.arrays import SMALLEST_P_VALUE, Flags, Floats
from quantband.stats.errors import NotEnoughData
from quantband.stats.inference.groups import Groups
from quantband.stats.inference.panel import FEWEST_BEYOND, Panel
from quantband.stats.inference.shifts import shifts

MOST_FINDINGS = 20
_MOST_LEFT_BEHIND, _SURELY_BEHIND = 0.15, 1e-3
"""A group is no explanation if so much of it, by p-values this small, moved less than half as far."""


@dataclass(frozen=True, slots=True)
class GroupChange:
    """A quantile after over the same before. The interval and the p-value allow for the whole search."""

    labels: dict[str, str]
    series: int
    level: float
    before: float
    ratio: float
    lower: float
    upper: float
    p_value: float


class ChangeSearch:
    """Every group's shift at every level between two sets of slots. Raises NotEnoughData if there is none."""

    def __init__(
        self,
        panel: Panel,
        groups: Groups,
        before: Flags,
        after: Flags,
        *,
        alpha: float,
        tolerance: float,
        moments: int = 1,
    ) -> None:
        if not (before.any() and after.any() and before.sum() + after.sum() > 2):
            raise NotEnoughData(
                f"not enough data: there are {before.sum()} whole windows before the moment and "
                f"{after.sum()} after it, and it takes one on each side and three in all"
            )
        every = [shifts(panel, row, groups.members, before, after) for row in range(len(panel.levels))]
        self._shifts = [own for own in every if own.totals.any()]
        if not self._shifts:
            raise NotEnoughData(
                "not enough data: no series has positive quantiles on both sides of the moment, in windows "
                f"with at least {FEWEST_BEYOND} values beyond the level"
            )
        self.levels: Floats = panel.levels[[bool(own.totals.any()) for own in every]]
        """Those that could be judged."""
        self.newcomers = int(np.any([own.newcomers for own in self._shifts], axis=0).sum())
        self.compared: Flags = np.any([own.weights > 0 for own in self._shifts], axis=0)
        self._groups, self._alpha, self._null = groups, alpha, math.log1p(tolerance)
        self._shares = groups.shares / (2 * len(self.levels) * moments)
        self._raw = np.array([own.estimate for own in self._shifts])
        self._signs = np.where(self._raw < 0, -1, 1)
        self._p_values = self._adjusted(self._raw)

    def strength(self) -> float:
        """How much of the change the best group accounts for; 0 if none changed."""
        return float(self._gains(self._raw).max())

    def overall(self) -> list[GroupChange]:
        """The shift of all the series together at each level, whether or not it is clear."""
        return [self._finding(row, 0, self._raw[row, 0]) for row in range(len(self.levels))]

    def findings(self) -> list[GroupChange]:
        """The strongest first, and none that the others explain.

        The group that accounts for most is taken, the shifts of all that are taken are fitted together and
        subtracted, and so on until nothing clear is left. Then those that later ones made needless go.
        """
        chosen: list[int] = []
        while len(chosen) < MOST_FINDINGS and (group := self._next(chosen)) is not None:
            chosen.append(group)
        for group in list(chosen):
            others = [other for other in chosen if other != group]
            if others and not self._gains(self._left(others))[:, group].any():
                chosen = others
        found, marks = [], self._groups.marks(chosen)
        fitted, within = self._fitted(marks), marks @ marks.T == marks.sum(axis=1)[:, None]
        for group, holders in zip(chosen, within, strict=True):
            row = int(self._p_values[:, group].argmin())
            found.append(self._finding(row, group, fitted[row] @ holders))
        return sorted(found, key=lambda finding: finding.p_value)

    def _next(self, chosen: Sequence[int]) -> int | None:
        left = self._left(chosen)
        gains = self._gains(left)
        gains[:, list(chosen)] = 0
        best = gains.max(axis=0)
        ranked: list[int] = np.argsort(-best, kind="stable")[: np.count_nonzero(best)].tolist()
        for group in ranked:
            row = int(gains[:, group].argmax())
            if self._moved_as_one(row, group, left[row], chosen):
                return group
        return ranked[0] if ranked and not chosen else None

    def _moved_as_one(self, row: int, group: int, left: Floats, chosen: Sequence[int]) -> bool:
        """Three slow regions of four are three findings, not "everything". Chosen parts of it have no say."""
        own, members, (marks,) = self._shifts[row], self._groups.members, self._groups.marks([group])
        inside = members @ (1 - marks) == 0
        behind = own.chance(left - left[group] / 2, 0.0, -self._signs[row, group]) < _SURELY_BEHIND
        stayed = (inside & behind) @ members > 0
        rest = (
            own.weights * marks * ~self._groups.marks([part for part in chosen if inside[part]]).any(axis=0)
        )
        return bool(rest @ stayed < _MOST_LEFT_BEHIND * rest.sum())

    def _fitted(self, marks: Floats) -> Floats:
        """By level, the shifts of some groups that together fit the series' changes best."""
        return np.array(
            [
                np.linalg.lstsq((marks * own.weights**0.5).T, own.changes * own.weights**0.5)[0]
                for own in self._shifts
            ]
        )

    def _left(self, chosen: Sequence[int]) -> Floats:
        """By level and group, the shift that the chosen groups do not account for."""
        marks = self._groups.marks(chosen)
        return np.array(
            [
                self._groups.members
                @ (own.weights * (own.changes - fit))
                / np.maximum(own.totals, 1e-300)
                * (own.totals > 0)
                for own, fit in zip(self._shifts, self._fitted(marks) @ marks, strict=True)
            ]
        )

    def _adjusted(self, moved: Floats) -> Floats:
        """The p-values for shifts being beyond the tolerance, in the direction in which each group went."""
        chances = [
            own.chance(shift, self._null, 1)
            for own, shift in zip(self._shifts, moved * self._signs, strict=True)
        ]
        adjusted: Floats = np.clip(chances / self._shares, SMALLEST_P_VALUE, 1.0)
        return adjusted

    def _gains(self, left: Floats) -> Floats:
        """The squares that each group would take off the fit, where both its shift and `left` are clear."""
        clear = (
            self._p_values if left is self._raw else np.maximum(self._p_values, self._adjusted(left))
        ) <= self._alpha
        return np.where(clear, left**2 * [own.totals / own.dispersion for own in self._shifts], 0.0)

    def _finding(self, row: int, group: int, shift: float) -> GroupChange:
        own = self._shifts[row]
        weights = self._groups.marks([group])[0] * own.weights
        margin = own.margin(self._alpha * self._shares)[group]
        with np.errstate(over="ignore"):
            figures = np.exp([weights @ own.past / weights.sum(), shift, shift - margin, shift + margin])
        before, ratio, lower, upper = figures.tolist()
        labels, level, series = (
            self._groups.labels[group],
            float(self.levels[row]),
            int(np.count_nonzero(weights)),
        )
        return GroupChange(
            labels, series, level, before, ratio, lower, upper, float(self._p_values[row, group])
        )


def clearest(moments: Sequence[float], evidence_at: Callable[[float], ChangeSearch]) -> float | None:
    """The moment at which a change accounts for most, or None if there is no change at any.

    Raises NotEnoughData if none can be judged.
    """
    strengths: dict[float, float] = {}
    for moment in moments:
        with suppress(NotEnoughData):
            strengths[moment] = evidence_at(moment).strength()
    if not strengths:
        raise NotEnoughData(
            "not enough data: no moment in the range has enough windows of positive values around it"
        )
    best = max(strengths, key=strengths.__getitem__)
    return best if strengths[best] > 0 else None
