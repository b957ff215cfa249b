"""Decoded input in columns: what the formats produce and the store takes."""

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from quantband.stats.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Observations:
    """A batch of finite values of many series, a row each, in arrival order."""

    names: list[str]
    """The distinct series, in canonical form. Each has at least one row."""
    series: Ints
    """Each row's index into `names`."""
    values: Floats
    times: Floats
    """Event times, in seconds since the epoch."""
    covariates: Floats | None
    """NaN in a row that has none; None when no row has one."""
    messages: Ints
    """The index of the message that each row came from; never falls."""
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """By series, where the input tells."""

    def __len__(self) -> int:
        return len(self.values)

    def select(self, keep: NDArray[np.bool_]) -> "Observations":
        """Some rows, with the names of those alone."""
        used, series = np.unique(self.series[keep], return_inverse=True)
        names = [self.names[index] for index in used.tolist()]
        return Observations(
            names=names,
            series=series,
            values=self.values[keep],
            times=self.times[keep],
            covariates=None if self.covariates is None else self.covariates[keep],
            messages=self.messages[keep],
            units={name: self.units[name] for name in self.units.keys() & names} if self.units else {},
        )

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        """The rows of several batches, whose messages are already numbered as one."""
        indexes: dict[str, int] = defaultdict(itertools.count().__next__)
        series = [
            np.fromiter(map(indexes.__getitem__, part.names), np.int64, len(part.names))[part.series]
            for part in parts
        ]
        covariates = None
        if any(part.covariates is not None for part in parts):
            covariates = np.concatenate(
                [np.full(len(part), np.nan) if part.covariates is None else part.covariates for part in parts]
            )
        return cls(
            names=list(indexes),
            series=np.concatenate(series),
            values=np.concatenate([part.values for part in parts]),
            times=np.concatenate([part.times for part in parts]),
            covariates=covariates,
            messages=np.concatenate([part.messages for part in parts]),
            units=functools.reduce(operator.ior, (part.units for part in parts), {}),
        )
