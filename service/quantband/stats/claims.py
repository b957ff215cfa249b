"""Testing a whole quantile curve against given values, such as the limits of an SLO."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from quantband.stats.arrays import Flags, Floats, as_values
from quantband.stats.bands import Bands, JointBands, described
from quantband.stats.errors import NotEnoughData
from quantband.stats.inversion import Edges, Tail, invert, is_open, one_sided

_Band = TypeVar("_Band", Bands, JointBands)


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
    """Null values for one sample, and the nested bands that test them."""

    point: Bands
    """The estimate and the facts of its sample, as a band of no width."""
    values: Floats
    edges: Callable[[float], Edges]
    alternative: str

    def tested(self, critical: float) -> Edges:
        return one_sided(self.edges(critical), self.alternative)

    def excluded(self, critical: float) -> bool:
        lower, upper = self.tested(critical)
        return bool(((self.values < lower) | (self.values > upper)).any())

    def test(self, tail: Tail, critical: float, alpha: float) -> CurveTest:
        """`critical` is the value at which `tail` falls to `alpha`."""
        point, (lower, upper) = self.point, self.tested(critical)
        if is_open((lower, upper)):
            raise NotEnoughData(
                f"not enough data: a sample of {described(point.count, point.effective_counts)} cannot bound "
                f"any of the levels {point.levels.tolist()} at alpha {alpha:g}"
            )
        statistic, p_value = invert([self.excluded], tail, critical, self.excluded(critical))
        bands = replace(point, lower=lower, upper=upper, alpha=alpha)
        return CurveTest(statistic, p_value, self.alternative, self.values, bands)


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
