"""Decoded input in columns: what the formats produce and the store takes."""

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantband.series.records import stacked
from quantband.stats.arrays import Flags, Floats, Ints

Outcomes = NDArray[np.uint8]

NO_DURATION = 0.0
"""The value of a request that failed and came with none. Only a window with no success ever shows it."""

_ABSENT = dict.fromkeys(["series", "values", "times", "messages", "scrapes"]) | {
    "covariates": np.nan,
    "outcomes": np.uint8(0),
    "weights": 1.0,
}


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
    """The series, in canonical form. Once the batch is joined they are distinct, and each has a row."""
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
    weights: Floats | None = field(default=None, kw_only=True)
    """How many requests each row stands for: one over its sampling rate. None when all are 1."""
    scrapes: NDArray[np.object_] | None = field(default=None, kw_only=True)
    """The `Scrape` of each row that is a histogram, whose value is 0; None in the others."""

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | Flags) -> "Observations":
        """Some rows, with all the names."""
        columns: dict[str, Any] = {
            name: column[rows] for name in _ABSENT if (column := getattr(self, name)) is not None
        }
        return replace(self, **columns)

    def tidied(self) -> "Observations":
        """With only the names that have rows, in the order of their first; and no empty covariates."""
        first = np.full(len(self.names), len(self))
        np.minimum.at(first, self.series, np.arange(len(self)))
        used = (first < len(self)).nonzero()[0]
        used, numbers = used[first[used].argsort()], np.empty_like(first)
        numbers[used] = np.arange(len(used))
        names = list(map(self.names.__getitem__, used.tolist()))
        units = self.units
        if len(names) < len(self.names):
            units = {name: units[name] for name in units.keys() & names}
        covariates = None if self.covariates is None or np.isnan(self.covariates).all() else self.covariates
        return replace(self, names=names, series=numbers[self.series], covariates=covariates, units=units)

    def select(self, keep: Flags) -> "Observations":
        """Some rows, with the names of those alone."""
        return self.take(keep).tidied()

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        """The rows of several batches, whose messages are already numbered as one; tidied."""
        runs = [list(run) for _, run in itertools.groupby(parts, lambda part: id(part.names))]
        parts = [(cls.stack(run, run[0].names) if run[1:] else run[0]).tidied() for run in runs]
        if len(parts) == 1 and len(set(parts[0].names)) == len(parts[0].names):
            return parts[0]
        indexes: dict[str, int] = defaultdict(itertools.count().__next__)
        numbers = [
            np.fromiter(map(indexes.__getitem__, own.names), np.int64, len(own.names)) for own in parts
        ]
        moved = [replace(part, series=own[part.series]) for part, own in zip(parts, numbers, strict=True)]
        return cls.stack(moved, list(indexes))

    @classmethod
    def stack(cls, parts: Sequence["Observations"], names: list[str]) -> "Observations":
        """`join`, for batches whose rows all refer to the same `names`."""
        units: dict[str, str] = functools.reduce(operator.ior, (part.units for part in parts), {})
        return cls(names, units=units, **stacked(parts, _ABSENT))
