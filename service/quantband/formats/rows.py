"""Decoded values in columns, before they are settled as observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantband.series.observations import Observations
from quantband.stats.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Rows:
    """Columns of equal length. NaN is a missing time or covariate."""

    series: Ints
    messages: Ints
    values: Floats
    times: Floats
    covariates: Floats

    def columns(self) -> tuple[NDArray[Any], ...]:
        return self.series, self.messages, self.values, self.times, self.covariates

    def take(self, rows: Ints) -> "Rows":
        return Rows(
            self.series[rows], self.messages[rows], self.values[rows], self.times[rows], self.covariates[rows]
        )

    def merge(self, other: "Rows") -> "Rows":
        """Interleave by message."""
        if not len(self.values) or not len(other.values):
            return self if len(self.values) else other
        joined = Rows(*map(np.concatenate, zip(self.columns(), other.columns(), strict=True)))
        return joined.take(np.argsort(joined.messages, kind="stable"))

    def with_times(self, fallbacks: Sequence[float], now: float) -> "Rows":
        """Give rows that have no time their message's. `fallbacks` is not touched unless one needs it."""
        missing = np.isnan(self.times)
        if not missing.any():
            return self
        given = np.fromiter(fallbacks, np.float64, len(fallbacks))
        # Kafka gives a record that has no timestamp a negative one.
        given = np.where(given >= 0, given, now)
        return replace(self, times=np.where(missing, given[self.messages], self.times))

    def observations(self, names: list[str]) -> Observations:
        """Hand the rows over, with only those of the `names` that they use."""
        series = self.series
        used = np.bincount(series, minlength=len(names)) > 0
        if not used.all():
            names = [name for name, has_rows in zip(names, used, strict=True) if has_rows]
            series = (np.cumsum(used) - 1)[series]
        covariates = None if np.isnan(self.covariates).all() else self.covariates
        return Observations(names, series, self.values, self.times, covariates, self.messages)
