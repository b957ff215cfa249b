"""The raw rows that wait, appended to one string, to be folded into a series' state.

A record is 20 bytes. An observation with a covariate takes two: the second holds the covariate as its value.
Records have no framing, so any two tails joined are a tail, and many series are packed in one NumPy step.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quantband.stats.arrays import Floats
from quantband.stats.errors import UnreadableState
from quantband.stats.jit import compiled

RECORD = np.dtype([("time", "<f8"), ("value", "<f8"), ("source", "<u4")])
HTTP_SOURCE = 0
_COVARIATE = 0xFFFFFFFF

Sources = NDArray[np.uint32]


def partition_source(topic: str, partition: int) -> int:
    """The number under which a series remembers a Kafka partition. Those of one topic never collide."""
    return 1 + (zlib.crc32(topic.encode()) + partition) % (_COVARIATE - 1)


@dataclass(frozen=True, slots=True)
class Rows:
    """Observations in arrival order, with where each came from."""

    times: Floats
    values: Floats
    sources: Sources
    covariates: Floats | None = None
    """NaN in a row that has none; None when no row has one."""

    def __len__(self) -> int:
        return len(self.values)

    def split(self, at: int) -> tuple["Rows", "Rows"]:
        """The rows before an index, and the others."""
        return self._part(slice(at)), self._part(slice(at, None))

    def _part(self, rows: slice) -> "Rows":
        covariates = None if self.covariates is None else self.covariates[rows]
        if covariates is not None and np.isnan(covariates).all():
            covariates = None
        return Rows(self.times[rows], self.values[rows], self.sources[rows], covariates)

    def sizes(self) -> NDArray[np.int64]:
        """How many bytes each row takes in a tail."""
        if self.covariates is None:
            return np.full(len(self), RECORD.itemsize)
        return np.where(np.isnan(self.covariates), RECORD.itemsize, 2 * RECORD.itemsize)

    def to_bytes(self) -> bytes:
        records = np.empty(len(self), RECORD)
        records["time"], records["value"], records["source"] = self.times, self.values, self.sources
        if self.covariates is None:
            return records.tobytes()
        owners = np.flatnonzero(~np.isnan(self.covariates))
        extra = records[owners]
        extra["value"], extra["source"] = self.covariates[owners], _COVARIATE
        return np.insert(records, owners + 1, extra).tobytes()

    @classmethod
    def from_bytes(cls, tail: bytes) -> "Rows":
        """Read a tail, or raise UnreadableState."""
        if len(tail) % RECORD.itemsize:
            raise UnreadableState(f"its tail of {len(tail)} bytes is not a whole number of records")
        count = len(tail) // RECORD.itemsize
        times, values, sources = np.empty(count), np.empty(count), np.empty(count, np.uint32)
        if (with_covariate := _unpack(np.frombuffer(tail, RECORD), times, values, sources)) < 0:
            raise UnreadableState("its tail holds records that are not observations")
        if not with_covariate:
            return cls(times, values, sources)
        extra = sources == _COVARIATE
        covariates = np.full(count, np.nan)
        covariates[np.flatnonzero(extra) - 1] = values[extra]
        return cls(times[~extra], values[~extra], sources[~extra], covariates[~extra])


@compiled
def _unpack(records: NDArray[np.void], times: Floats, values: Floats, sources: Sources) -> int:
    """Fill in the columns. Returns how many records hold a covariate, or −1 if any is unsound."""
    count = 0
    for row in range(len(times)):
        record = records[row]
        times[row], values[row], sources[row] = record["time"], record["value"], record["source"]
        count += sources[row] == _COVARIATE
        if not (math.isfinite(values[row]) and abs(times[row]) < 2.5e11) or count > row:
            return -1
    return count
