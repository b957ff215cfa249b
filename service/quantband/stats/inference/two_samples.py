"""Comparing two independent samples, with simultaneous bands for their difference and their ratio.

The two errors, in standard units, are allowed anywhere in a disc whose radius is the critical value.
The band is the range of b − a over that disc. For normal errors that is the usual
z·sqrt(se_a² + se_b²); as it is built from each sample's own edges, it also keeps their floors, ties
and open sides.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from quantband.stats.arrays import Flags, Floats
from quantband.stats.bands import Bands, described
from quantband.stats.critical import LARGEST, critical_value, exceedance
from quantband.stats.errors import NotEnoughData
from quantband.stats.inference.arguments import Sample, on_one_grid
from quantband.stats.inversion import count_sides, invert, is_open, one_sided
from quantband.stats.sample.curve import Curve

# The corners of a polygon around the disc. The diagonal is first, as it most often settles a question.
_SINES = np.sin(np.radians([0, 22.5, 45, 67.5, 90])) / math.cos(math.radians(11.25))
_CORNERS = [(float(_SINES[i]), float(_SINES[4 - i])) for i in (2, 1, 3, 0, 4)]


@dataclass(frozen=True, slots=True, eq=False)
class Comparison:
    """The answer to "does b differ from a, by more than `tolerance`, at any level?"."""

    statistic: float
    """The largest departure past the tolerance at any level, in standard errors."""
    p_value: float
    alternative: str
    tolerance: float
    difference: Bands
    """For b − a. Its `count` and `effective_counts` are those of both samples together."""
    ratio: Bands
    """For b / a, taking a to be positive. Where a's estimate is not, this is NaN with an open band."""
    deviates: Flags
    """The levels at which the bands exclude every change within the tolerance."""

    @property
    def levels(self) -> Floats:
        return self.difference.levels

    @property
    def reject(self) -> bool:
        """Whether any level deviates, which is when `p_value` is at most the bands' `alpha`."""
        return bool(self.deviates.any())


def compare(
    a: Sample,
    b: Sample,
    *,
    alpha: float = 0.05,
    tolerance: float = 0.0,
    alternative: str = "two-sided",
    method: str = "bootstrap",
    levels: ArrayLike | None = None,
    floor: float = 0.0,
) -> Comparison:
    """Test whether the quantiles of `b` differ from those of `a`; each is a stream or a curve.

    `tolerance` is a share of a's quantile: 0.05 with `alternative="greater"` asks whether b is more
    than 5% above a at some level. A change must also be over `floor`, which is in the data's units.
    Samples on different grids need `levels`. Raises NotEnoughData if no level can be bounded.

    >>> from quantband import QuantileStream
    >>> rng, a, b = np.random.default_rng(0), QuantileStream(), QuantileStream()
    >>> a.update(rng.lognormal(size=5000))
    >>> b.update(1.3 * rng.lognormal(size=5000))
    >>> compare(a, b, tolerance=0.05).reject, compare(a, b, tolerance=0.5).reject
    (True, False)
    """
    sides = count_sides(alternative)
    check_margin(tolerance, floor)
    first, second = on_one_grid({"a": a, "b": b}, levels)
    pair = Pair(first, second, method, tolerance, alternative, floor)
    critical = critical_value(first.levels, alpha, sides)
    bands = pair.bands(critical, alpha)
    if is_open((bands[0].lower, bands[0].upper)):
        raise NotEnoughData(
            f"not enough data: samples of {described(first.count, first.effective_counts)} and "
            f"{described(second.count, second.effective_counts)} cannot bound their "
            f"difference at any of the levels {first.levels.tolist()} at alpha {alpha:g}"
        )
    deviates = pair.deviates(critical)
    tail = partial(exceedance, levels=first.levels, sides=sides)
    statistic, p_value = invert([pair.excluded], tail, critical, bool(deviates.any()))
    return Comparison(statistic, p_value, alternative, float(tolerance), *bands, deviates)


class Pair:
    """Two curves on one grid, at any critical value. Cheaper than `compare` where no p-value is needed."""

    def __init__(
        self,
        a: Curve,
        b: Curve,
        method: str = "bootstrap",
        tolerance: float = 0.0,
        alternative: str = "two-sided",
        floor: float = 0.0,
    ) -> None:
        self._a, self._b, self._method, self._alternative = a, b, method, alternative
        self._raised = partial(raised, tolerance=tolerance, floor=floor)
        self._a_edges = cache(partial(a.edges, method=method))
        self._b_edges = cache(partial(b.edges, method=method))

    def bands(self, critical: float, alpha: float) -> tuple[Bands, Bands]:
        """For b − a and for b / a, where `critical` is the value that goes with `alpha`."""
        a, b, positive = self._a, self._b, self._a.estimate > 0
        a_lower, a_upper, b_lower, b_upper = np.stack(list(self._corners(critical)), axis=1)
        with np.errstate(all="ignore"):
            change, factor = b.estimate - a.estimate, np.where(positive, b.estimate / a.estimate, np.nan)
            difference = (b_lower - a_upper).min(axis=0), (b_upper - a_lower).max(axis=0)
            a_lower = np.where(a_lower > 0, a_lower, 0.0)
            lower = (b_lower / np.where(b_lower >= 0, a_upper, a_lower)).min(axis=0)
            upper = (b_upper / np.where(b_upper > 0, a_lower, a_upper)).max(axis=0)
        ratio = np.where(positive, lower, -np.inf), np.where(positive, upper, np.inf)
        difference, ratio = one_sided(difference, self._alternative), one_sided(ratio, self._alternative)
        count, drifting = a.count + b.count, a.drifting or b.drifting
        worth = a.effective_counts + b.effective_counts
        return (
            Bands(a.levels, change, *difference, count, alpha, self._method, drifting, worth),
            Bands(a.levels, factor, *ratio, count, alpha, self._method, drifting, worth),
        )

    def deviates(self, critical: float) -> Flags:
        """The levels at which b is beyond the tolerance around a, all over the disc."""
        above = np.full(len(self._a.levels), self._alternative != "less")
        below = np.full(len(self._a.levels), self._alternative != "greater")
        for a_lower, a_upper, b_lower, b_upper in self._corners(critical):
            above &= b_lower > self._raised(a_upper)
            below &= b_upper < -self._raised(-a_lower)
            if not (above.any() or below.any()):
                break
        return np.where(above, True, below)

    def excluded(self, critical: float) -> bool:
        return bool(self.deviates(critical).any())

    def _corners(self, critical: float) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        for a_share, b_share in _CORNERS:
            a_edges = self._a_edges(min(a_share * critical, LARGEST))
            yield *a_edges, *self._b_edges(min(b_share * critical, LARGEST))


def check_margin(tolerance: float, floor: float = 0.0) -> None:
    """Raise ValueError unless both are finite, and not negative."""
    if not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be a finite share from 0, but it is {tolerance}; 5% is 0.05")
    if not 0 <= floor < math.inf:
        raise ValueError(f"floor must be a finite amount from 0, but it is {floor}")


def raised(values: Floats, tolerance: float, floor: float = 0.0) -> Floats:
    """Each value moved up by a share of its size, or by `floor` if that is more.

    The share takes no value past zero, which would undo their order.
    """
    with np.errstate(over="ignore"):
        scaled = values * np.where(values > 0, 1 + tolerance, max(1 - tolerance, 0.0))
        return np.maximum(scaled, values + floor)
