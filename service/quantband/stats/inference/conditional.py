"""Quantiles of a value given a covariate: a stream for each design point (the paper's section 6)."""

import copy

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from quantband.stats.arrays import DEFAULT_LEVELS, DEFAULT_REPLICATES, Floats, as_levels, as_values
from quantband.stats.bands import JointBands
from quantband.stats.codec import pack, seal, unpack, unsealed
from quantband.stats.errors import NotEnoughData
from quantband.stats.inference.correlated_series import CorrelatedGroups
from quantband.stats.inference.design_points import Design
from quantband.stats.inference.joint import JointCurve
from quantband.stats.sample.stream import QuantileStream

PILOT = 512
"""Design points that were not given are chosen from this many first covariates."""

_TAG = b"QBCS"


class ConditionalStream:
    """The quantile curve of the values whose covariate lies within `bandwidth` of each of `points`.

    Windows that overlap or touch are refused. Without `points`, they are chosen from the first 512
    covariates, and may move until then. Without `bandwidth`, each window reaches almost half-way to the
    nearest other point. The result never depends on how the values were split into calls. Not thread-safe.

    >>> rng = np.random.default_rng(0)
    >>> load = rng.uniform(0, 100, size=20_000)
    >>> stream = ConditionalStream(points=[20, 80], bandwidth=5, levels=[0.5])
    >>> stream.update(rng.normal(100 + load, 5), load)
    >>> stream.bands().estimate.round(-1).tolist()
    [[120.0], [180.0]]
    """

    def __init__(
        self,
        points: ArrayLike | None = None,
        bandwidth: ArrayLike | None = None,
        levels: ArrayLike | None = DEFAULT_LEVELS,
        seed: int = 0,
        *,
        replicates: int = DEFAULT_REPLICATES,
        dependence: str = "blocks",
    ) -> None:
        self._blank = QuantileStream(levels, seed, replicates=replicates, dependence=dependence)
        self._design = Design.of(points, bandwidth)
        self._streams = [self._blank.copy() for _ in self._design.points or ()]
        self._pilot: Floats = np.empty((2, 0))
        """The values and the covariates that wait for the points to be chosen."""
        self._count = 0

    @property
    def levels(self) -> Floats:
        return self._blank.levels

    @property
    def count(self) -> int:
        """All values taken, in a window or not."""
        return self._count

    @property
    def points(self) -> Floats:
        """Empty before the first value, if none were given."""
        return np.array(self._settled()._design.points or (), dtype=np.float64)

    @property
    def bandwidths(self) -> Floats:
        """Each point's half-width."""
        design = self._settled()._design
        return np.array(design.bandwidths if design.points else (), dtype=np.float64)

    @property
    def outside(self) -> int:
        """How many values had a covariate in no window."""
        return self._count - sum(stream.count for stream in self._settled()._streams)

    def update(self, values: ArrayLike, covariates: ArrayLike) -> None:
        """Take values with a covariate each. Raises ValueError, having taken none, if one is not finite."""
        columns = as_values(values), as_values(covariates, "covariates")
        if len(columns[0]) != len(columns[1]):
            raise ValueError(
                f"there are {len(columns[0])} values and {len(columns[1])} covariates; give one for each"
            )
        self._count += len(columns[0])
        if self._streams:
            self._route(*columns)
            return
        self._pilot = np.concatenate([self._pilot, columns], axis=1)
        if self._count >= PILOT:
            self._settle()

    def curve(self, levels: ArrayLike | None = None) -> JointCurve:
        """A snapshot, with a row for each design point, to make bands from or to test; at any `levels`."""
        whole = self._settled()
        if whole._design.points is None:
            raise NotEnoughData("not enough data: no value with a covariate has been seen yet")
        grid = self.levels if levels is None else as_levels(levels)
        curves = tuple(stream.curve().at(grid) if stream.count else None for stream in whole._streams)
        filled = max(sum(curve is not None for curve in curves), 1)
        return JointCurve(whole._design.points, grid, curves, CorrelatedGroups(filled))

    def bands(self, alpha: float = 0.05, method: str = "bootstrap") -> JointBands:
        """The band that holds at all points and levels at once. That of an empty window is open."""
        return self.curve().bands(alpha, method)

    def _route(self, values: Floats, covariates: Floats) -> None:
        windows = self._design.windows(covariates)
        for index, stream in enumerate(self._streams):
            stream.update(values[windows == index])

    def _settle(self) -> None:
        (values, covariates), self._pilot = self._pilot, np.empty((2, 0))
        self._design = self._design.completed(covariates[:PILOT] + 0.0)
        self._streams = [self._blank.copy() for _ in self._design.points or ()]
        self._route(values, covariates)

    def _settled(self) -> "ConditionalStream":
        """This stream as it would be if its pilot ended now."""
        if not self._pilot.size:
            return self
        twin = copy.copy(self)
        twin._settle()
        return twin

    def to_bytes(self) -> bytes:
        """The whole state, with the parameters that it was built with: one stream's size for each point."""
        streams = [stream.to_bytes() for stream in self._streams]
        record = _PointsRecord(self._design, self._blank.to_bytes(), streams, pack(self._pilot), self._count)
        return seal(_TAG, record)

    @classmethod
    def from_bytes(cls, data: bytes) -> "ConditionalStream":
        """Raises UnreadableState if `data` is damaged or of a newer format."""
        with unsealed(_TAG, data, _PointsRecord, "conditional stream") as record:
            stream = cls(record.design.points, record.design.bandwidths)
            if len(record.streams) != len(stream._streams):
                raise ValueError("its streams do not match its design points")
            stream._blank = QuantileStream.from_bytes(record.blank)
            stream._streams = [QuantileStream.from_bytes(part) for part in record.streams]
            stream._pilot = unpack(record.pilot, 2, len(record.pilot) // 16)
            stream._count = record.count
            return stream


class _PointsRecord(msgspec.Struct, array_like=True):
    design: Design
    blank: bytes
    streams: list[bytes]
    pilot: bytes
    count: int
