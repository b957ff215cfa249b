"""Bands and tests that hold over many series at once. Their arrays have a row for each series."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from quantband.stats.arrays import Floats, Ints
from quantband.stats.bands import Bands
from quantband.stats.inversion import Flags
from quantband.stats.onesample import BandTest


@dataclass(frozen=True, slots=True, eq=False)
class JointBands:
    """With probability 1 − `alpha`, the band holds every series' true quantile at every level.

    A series with no values has a NaN estimate and an open band.
    """

    names: tuple[Hashable, ...]
    """What each row is: its key, its position, or its design point."""
    levels: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    counts: Ints
    alpha: float
    method: str
    drifting: Flags
    critical: float
    """The band's half-width in standard errors."""

    def row(self, index: int) -> Bands:
        """One series' part of the band."""
        edges = self.estimate[index], self.lower[index], self.upper[index]
        count, drifting = int(self.counts[index]), bool(self.drifting[index])
        return Bands(self.levels, *edges, count, self.alpha, self.method, drifting)


@dataclass(frozen=True, slots=True, eq=False)
class JointTest(BandTest[JointBands]):
    """A `CurveTest` with one p-value for all series."""

    @property
    def responsible(self) -> list[Hashable]:
        """The names of the series that deviate at some level."""
        return [self.bands.names[row] for row in np.flatnonzero(self.deviates.any(axis=1))]


@dataclass(frozen=True, slots=True, eq=False)
class JointFamilyTest(JointTest):
    """A `FamilyTest` with one p-value for all series. A series that is too short to fit has NaN."""

    location: Floats
    scale: Floats
