"""Which groups of series changed at a moment, in the fewest words. This is our addition to the paper.

Bonferroni's inequality shares the error rate among the groups, levels and directions, and among the moments
if those are searched too. Only a group that passes that test can be a finding. The rest chooses among them.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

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


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """How far one group's log quantile is from its past in each slot, with the way that it moved as up."""

    level: float
    sign: int
    excess: Floats
    weights: Floats
    """1 for a typical slot. Where the group has no values it adds nothing: a weight of 1, and no excess."""
    is_absent: Flags
    error: float
    """Of a typical slot."""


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
        self.scant: Flags = np.any([own.scant for own in self._shifts], axis=0) & ~self.compared
        self._panel, self._before, self._after = panel, before, after
        self._groups, self._alpha, self._null = groups, alpha, math.log1p(tolerance)
        self._shares = groups.shares / (2 * len(self.levels) * moments)
        self._raw = np.array([own.estimate for own in self._shifts])
        self._signs = np.where(self._raw < 0, -1, 1)
        self._p_values = self._adjusted(self._raw)

    def has_change(self, sign: int = 0) -> bool:
        """Whether some group clearly rose (1), fell (−1), or did either."""
        return bool(((self._p_values <= self._alpha) & (self._signs != -sign)).any())

    def trace(self) -> Trace:
        """That of the group and level that account for most, over all the panel's slots."""
        gains = self._gains(self._raw)
        row, group = map(int, np.unravel_index(gains.argmax(), gains.shape))
        panel, level, sign = self._panel, float(self.levels[row]), int(self._signs[row, group])
        (members,), place = self._groups.marks([group]) > 0, panel.levels.tolist().index(level)
        # Series that start after the span need a past too.
        onward = shifts(
            panel, place, self._groups.members[[group]], self._before, np.logical_or.accumulate(self._after)
        )
        cells = panel.cells[place]
        known = members & ((onward.weights > 0) | (cells.weights @ self._before > 0)) & ~onward.scant
        weights = cells.weights[known].sum(axis=0)
        total = (cells.weights[known] * (cells.logs[known] - onward.past[known, None])).sum(axis=0)
        seen = self._after & (weights > 0)
        is_absent = ~panel.counts[members].any(axis=0)
        error = max(yardstick.error[group] for yardstick in self._shifts[row].yardsticks)
        return Trace(
            level,
            sign,
            sign * total / np.maximum(weights, 1e-300),
            np.where(is_absent, 1.0, weights * seen.sum() / max(weights[seen].sum(), 1e-300)),
            is_absent,
            float(error / math.sqrt(1 / self._before.sum() + 1 / max(seen.sum(), 1))),
        )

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
            found.append(self._by_release(self._finding(row, group, fitted[row] @ holders), row, group))
        return sorted(found, key=lambda finding: finding.p_value)

    def _by_release(self, found: GroupChange, row: int, group: int) -> GroupChange:
        """Name the release too, if it replaced the group's series. No old one is left to set it apart."""
        panel, own = self._panel, self._shifts[row]
        if not found.labels.keys().isdisjoint([*panel.turnover.instances, *panel.turnover.releases]):
            return found
        (marks,) = self._groups.marks([group])
        old, judged = (
            np.flatnonzero(marks * by).tolist() for by in (panel.counts @ self._before, own.weights)
        )
        for key in panel.turnover.releases:
            known, weights = {None, *(panel.labels[at].get(key) for at in old)}, Counter[str]()
            new = [at for at in judged if panel.labels[at].get(key) not in known]
            for at in new:
                weights[panel.labels[at][key]] += own.weights[at]
            for value, weight in weights.most_common(1):
                if weight >= (1 - _MOST_LEFT_BEHIND) * own.totals[group]:
                    series = sum(panel.labels[at][key] == value for at in new)
                    return replace(found, labels=found.labels | {key: value}, series=series)
        return found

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
