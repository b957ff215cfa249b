"""Testing a whole quantile curve against given values, such as the limits of an SLO."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from quantband.stats.arrays import Floats, as_values
from quantband.stats.bands import Bands
from quantband.stats.critical import critical_value, exceedance
from quantband.stats.errors import NotEnoughData
from quantband.stats.inversion import Edges, Flags, Tail, count_sides, invert, is_open, one_sided

if TYPE_CHECKING:
    from quantband.stats.curve import Curve
    from quantband.stats.jointresults import JointBands


_Band = TypeVar("_Band", Bands, "JointBands")


@dataclass(frozen=True, slots=True, eq=False)
class BandTest(Generic[_Band]):
    """A test that rejects when a band excludes the null `values`."""

    statistic: float
    """The largest departure at any level, in standard errors: the critical value whose band just holds it."""
    p_value: float
    alternative: str
    values: Floats
    bands: _Band
    """The matching band. It is open on the side that a one-sided test does not look at."""

    @property
    def levels(self) -> Floats:
        return self.bands.levels

    @property
    def deviation(self) -> Floats:
        """The estimate less the null, at each level."""
        with np.errstate(over="ignore"):
            return self.bands.estimate - self.values

    @property
    def deviates(self) -> Flags:
        """Where the band excludes the null."""
        return (self.values < self.bands.lower) | (self.values > self.bands.upper)

    @property
    def reject(self) -> bool:
        """Whether any level deviates, which is when `p_value` is at most the band's `alpha`."""
        return bool(self.deviates.any())


@dataclass(frozen=True, slots=True, eq=False)
class CurveTest(BandTest[Bands]):
    """The answer to "could the true quantiles be `values`?"."""


@dataclass(frozen=True, slots=True, eq=False)
class Claim:
    """Null values for one sample, and the nested bands that judge them."""

    curve: "Curve"
    values: Floats
    estimate: Floats
    edges: Callable[[float], Edges]
    alternative: str

    @classmethod
    def of(cls, curve: "Curve", values: Floats, alternative: str, method: str) -> "Claim":
        """Judged by the curve's own bands."""
        return cls(curve, values, curve.estimate.copy(), partial(curve.edges, method=method), alternative)

    def tested(self, critical: float) -> Edges:
        return one_sided(self.edges(critical), self.alternative)

    def excluded(self, critical: float) -> bool:
        lower, upper = self.tested(critical)
        return bool(((self.values < lower) | (self.values > upper)).any())


def as_null(values: ArrayLike, levels: Floats) -> Floats:
    """Return a copy of a null curve, which must have one value a level and never fall."""
    null = as_values(values).copy()
    if len(null) != len(levels):
        raise ValueError(
            f"there are {len(null)} values for the {len(levels)} levels {levels.tolist()}; give one a level"
        )
    falls = np.flatnonzero(null[1:] < null[:-1])
    if falls.size:
        i = falls[0]
        raise ValueError(
            f"a quantile curve cannot fall, but values goes from {null[i]:g} at level {levels[i]:g} "
            f"to {null[i + 1]:g} at {levels[i + 1]:g}"
        )
    return null


def curve_test(curve: "Curve", values: ArrayLike, alpha: float, alternative: str, method: str) -> CurveTest:
    """See `Curve.test`."""
    sides = count_sides(alternative)
    claim = Claim.of(curve, as_null(values, curve.levels), alternative, method)
    tail = partial(exceedance, levels=curve.levels, sides=sides)
    return judge(claim, tail, critical_value(curve.levels, alpha, sides), alpha, method)


def judge(claim: Claim, tail: Tail, critical: float, alpha: float, method: str) -> CurveTest:
    """Test one claim, where `critical` is the value at which `tail` falls to `alpha`."""
    curve, edges = claim.curve, claim.tested(critical)
    if is_open(edges):
        raise NotEnoughData(
            f"not enough data: a sample of {curve.count} cannot bound any of the levels "
            f"{curve.levels.tolist()} at alpha {alpha:g}"
        )
    statistic, p_value = invert([claim.excluded], tail, critical, claim.excluded(critical))
    bands = Bands(curve.levels, claim.estimate, *edges, curve.count, alpha, method, curve.drifting)
    return CurveTest(statistic, p_value, claim.alternative, claim.values, bands)
