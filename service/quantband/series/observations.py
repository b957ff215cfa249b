"""Decoded input in columns: what the formats produce and the store takes."""

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from quantband.stats.arrays import Flags, Floats, Ints

Outcomes = NDArray[np.uint8]

NO_DURATION = 0.0
"""The value of a request that failed and came with none. Only a window with no success ever shows it."""


class Outcome(IntEnum):
    """How a request ended, as far as its own message says. Its series' labels may say more."""

    UNKNOWN = 0
    SUCCEEDED = 1
    FAILED = 2

    @classmethod
    def of(cls, failed: bool | None) -> "Outcome":
        return cls.UNKNOWN if failed is None else cls.FAILED if failed else cls.SUCCEEDED


@dataclass(frozen=True, slots=True)
class Observations:
    """A batch of finite values of many series, a row each, in arrival order."""

    names: list[str]
    """The distinct series, in canonical form. Each has at least one row, once the batch is `tidied`."""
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
    outcomes: Outcomes | None = field(default=None, kw_only=True)
    """Each row's `Outcome`; None when the input has no place for one."""

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | Flags) -> "Observations":
        """Some rows, with all the names."""
        return Observations(
            self.names,
            self.series[rows],
            self.values[rows],
            self.times[rows],
            None if self.covariates is None else self.covariates[rows],
            self.messages[rows],
            units=self.units,
            outcomes=None if self.outcomes is None else self.outcomes[rows],
        )

    def tidied(self) -> "Observations":
        """With only the names that have rows, in the order of their first; and no empty covariates."""
        first = np.full(len(self.names), len(self))
        np.minimum.at(first, self.series, np.arange(len(self)))
        order = first.argsort()
        names = list(map(self.names.__getitem__, order[: np.count_nonzero(first < len(self))].tolist()))
        units = self.units
        if len(names) < len(self.names):
            units = {name: units[name] for name in units.keys() & names}
        covariates = None if self.covariates is None or np.isnan(self.covariates).all() else self.covariates
        return replace(
            self, names=names, series=order.argsort()[self.series], covariates=covariates, units=units
        )

    def select(self, keep: Flags) -> "Observations":
        """Some rows, with the names of those alone."""
        return self.take(keep).tidied()

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        """The rows of several batches, whose messages are already numbered as one."""
        indexes: dict[str, int] = defaultdict(itertools.count().__next__)
        numbers = [
            np.fromiter(map(indexes.__getitem__, own.names), np.int64, len(own.names)) for own in parts
        ]
        moved = [replace(part, series=own[part.series]) for part, own in zip(parts, numbers, strict=True)]
        return cls.stack(moved, list(indexes))

    @classmethod
    def stack(cls, parts: Sequence["Observations"], names: list[str]) -> "Observations":
        """`join`, for batches whose rows all refer to the same `names`."""
        covariates = outcomes = None
        if any(part.covariates is not None for part in parts):
            covariates = np.concatenate(
                [np.full(len(part), np.nan) if part.covariates is None else part.covariates for part in parts]
            )
        if any(part.outcomes is not None for part in parts):
            outcomes = np.concatenate(
                [np.zeros(len(part), np.uint8) if part.outcomes is None else part.outcomes for part in parts]
            )
        return cls(
            names=names,
            series=np.concatenate([part.series for part in parts]),
            values=np.concatenate([part.values for part in parts]),
            times=np.concatenate([part.times for part in parts]),
            covariates=covariates,
            messages=np.concatenate([part.messages for part in parts]),
            units=functools.reduce(operator.ior, (part.units for part in parts), {}),
            outcomes=outcomes,
        )
