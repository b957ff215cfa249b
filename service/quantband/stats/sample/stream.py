"""The quantile curve of a stream of measurements, in bounded memory and with nothing to tune."""

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from quantband.stats.arrays import (
    DEFAULT_LEVELS,
    DEFAULT_REPLICATES,
    Floats,
    as_levels,
    as_values,
    stored_levels,
)
from quantband.stats.bands import Bands
from quantband.stats.claims import CurveTest
from quantband.stats.codec import pack, seal, unpack, unsealed
from quantband.stats.errors import NotEnoughData
from quantband.stats.paper import kernel
from quantband.stats.paper.recursion import Schedule, as_seed
from quantband.stats.sample.blocks import GRID, Blocks, BlocksRecord
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.decimals import pack_decimal, unpack_decimal
from quantband.stats.sample.dependence import measure
from quantband.stats.sample.merging import merge
from quantband.stats.sample.scaled_recursion import ScaledRecursion, ScaledRecursionRecord
from quantband.stats.sample.summary import DECIMALS, Summary, SummaryRecord
from quantband.stats.sample.tally import Tally

CHUNK = 512
"""Values are taken in this many at a time, the rest waiting raw. The first chunk is the pilot."""
FEWEST_REPLICATES = 15
MOST_REPLICATES = 10_000

_AT_ONCE = 64 * CHUNK
_TAG = b"QBQS"


class QuantileStream:
    """Quantiles with a simultaneous confidence band, for data of any scale, with ties or dependence.

    The result depends on the values and their order, and never on how they were split into calls.
    `dependence="none"` promises independent values, and draws a multiplier for each. Not thread-safe.

    >>> stream = QuantileStream(levels=[0.5, 0.9, 0.999])
    >>> stream.update(np.random.default_rng(0).lognormal(5, 0.5, size=2000).round())
    >>> bands = stream.bands()
    >>> bool(bands.lower[0] <= 148 <= bands.upper[0])
    True
    >>> float(bands.upper[2])  # 2,000 values cannot bound p99.9 from above
    inf
    """

    def __init__(
        self,
        levels: ArrayLike | None = DEFAULT_LEVELS,
        seed: int = 0,
        *,
        replicates: int = DEFAULT_REPLICATES,
        dependence: str = "blocks",
    ) -> None:
        self.replicates = _checked(replicates)
        if dependence not in ("blocks", "none"):
            raise ValueError(f"dependence must be blocks or none, but it is {dependence!r}")
        self.levels = as_levels(DEFAULT_LEVELS if levels is None else levels)
        self._schedule = Schedule(
            6.0, 1.0, 2 / 3, as_seed(seed), blocked=dependence == "blocks", weighted=True
        )
        self._tally = Tally()
        self._scaled: ScaledRecursion | None = None
        self._pending: Floats = np.empty(0)

    @property
    def count(self) -> int:
        return self._tally.summary.count + len(self._pending)

    @property
    def seed(self) -> int:
        return self._schedule.seed

    def update(self, values: ArrayLike) -> None:
        """Take a number or an array-like. Raises ValueError, having taken none, if one is not finite."""
        self._extend(as_values(values))

    def _extend(self, values: Floats) -> None:
        """Every part is replaced rather than changed, so copies can share them."""
        if len(self._pending) + len(values) < CHUNK:
            self._pending = np.concatenate([self._pending, values])
            return
        self._scaled = self._scaled and self._scaled.copy()
        for first in range(0, len(values), _AT_ONCE):
            waiting = np.concatenate([self._pending, values[first : first + _AT_ONCE]])
            whole = len(waiting) - len(waiting) % CHUNK
            chunks = waiting[:whole].reshape(-1, CHUNK)
            for chunk in chunks:
                self._tally = self._tallied(chunk)
            if self._scaled is None and len(chunks):
                self._scaled = ScaledRecursion.start(
                    chunks[0] + 0.0, self.levels, self.replicates, self._schedule
                )
                chunks = chunks[1:]
            if self._scaled is not None and len(chunks):
                self._scaled.advance(chunks)
            self._pending = waiting[whole:].copy()

    def _tallied(self, run: Floats) -> Tally:
        """The thresholds move with the first chunk, and again each time that the blocks have doubled."""
        tally = self._tally
        counted = tally.blocks.count // CHUNK if len(tally.thresholds) else 0
        return tally.add(run, in_time=self._schedule.blocked, moves=counted & counted - 1 == 0)

    def copy(self) -> "QuantileStream":
        """An independent stream in the same state."""
        twin = object.__new__(type(self))
        twin.levels, twin.replicates, twin._schedule = self.levels, self.replicates, self._schedule
        twin._tally, twin._scaled, twin._pending = self._tally, self._scaled, self._pending
        return twin

    def curve(self) -> Curve:
        """A snapshot, to make bands from, test or merge. Raises NotEnoughData before the first value."""
        tally, scaled = self._tally, self._scaled
        if len(self._pending):
            tally = self._tallied(self._pending)
            if scaled is not None:
                scaled = scaled.copy()
                scaled.advance(self._pending)
        summary, count = tally.summary, tally.summary.count
        if count == 0:
            raise NotEnoughData("not enough data: no value has been seen yet")
        autocorrelation = tally.autocorrelation_sum / count
        blocks = kernel.effective_blocks(count, self._schedule.blocked)
        dependence, drifting = measure(tally.blocks, autocorrelation)
        if scaled is None or count == CHUNK:
            estimate, errors, deviations = (
                summary.quantiles(self.levels),
                np.zeros((2, len(self.levels))),
                None,
            )
        else:
            estimate, errors, deviations = scaled.in_units(summary)
        return Curve(
            self.levels, estimate, errors, blocks, autocorrelation, summary, drifting, deviations, dependence
        )

    def bands(self, alpha: float = 0.05, method: str = "bootstrap") -> Bands:
        """The band that holds the true curve at all levels at once, with probability 1 − `alpha`.

        `method` is "bootstrap", "bridge" or "constant". Raises NotEnoughData before the first value.
        """
        return self.curve().bands(alpha, method)

    def test(
        self,
        values: ArrayLike,
        *,
        levels: ArrayLike | None = None,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        method: str = "bootstrap",
    ) -> CurveTest:
        """Test that the true quantiles are `values`, one a level. See `Curve.test`."""
        return self.curve().test(values, levels=levels, alpha=alpha, alternative=alternative, method=method)

    def to_bytes(self) -> bytes:
        """The whole state, with the parameters that it was built with."""
        tally = self._tally
        pending, whole = _packed(self._pending, tally.summary.unit if tally.summary.count else 0.0)
        record = _StreamRecord(
            levels=pack(self.levels),
            replicates=self.replicates,
            schedule=self._schedule,
            pending=pending,
            summary=tally.summary.to_record(),
            autocorrelation_sum=tally.autocorrelation_sum,
            scaled=None if self._scaled is None else self._scaled.to_record(),
            blocks=tally.blocks.to_record() if len(tally.thresholds) else None,
            thresholds=pack(tally.thresholds),
            whole=whole,
        )
        return seal(_TAG, record)

    @classmethod
    def from_bytes(cls, data: bytes) -> "QuantileStream":
        """Raises UnreadableState if `data` is damaged or of a newer format."""
        with unsealed(_TAG, data, _StreamRecord, "stream") as record:
            stream, summary = object.__new__(cls), Summary.from_record(record.summary)
            stream.levels, stream.replicates = stored_levels(record.levels), _checked(record.replicates)
            stream._schedule = record.schedule
            stream._pending = record.waiting()
            stream._tally, stream._scaled = Tally(summary, record.autocorrelation_sum), None
            if record.blocks is not None:
                blocks, thresholds = Blocks.from_record(record.blocks), unpack(record.thresholds, len(GRID))
                stream._tally = Tally(summary, record.autocorrelation_sum, blocks, thresholds)
            if record.scaled is not None:
                stream._scaled = ScaledRecursion.from_record(
                    record.scaled, summary.count, stream.levels, stream.replicates, record.schedule
                )
            return stream


class _StreamRecord(msgspec.Struct, array_like=True):
    levels: bytes
    replicates: int
    schedule: Schedule
    pending: bytes
    summary: SummaryRecord
    autocorrelation_sum: float
    scaled: ScaledRecursionRecord | None
    blocks: BlocksRecord | None = None
    thresholds: bytes = b""
    whole: bytes = b""
    """In place of `pending`, where `pack_decimal` can."""

    def waiting(self) -> Floats:
        return unpack_decimal(self.whole) if self.whole else unpack(self.pending)


def _packed(pending: Floats, unit: float) -> tuple[bytes, bytes]:
    """Neither form keeps the sign of a zero, so it makes no difference which a value has been through."""
    whole = pack_decimal(pending, unit)
    return b"" if whole else pack(pending + 0.0), whole


def extended_unopened(data: bytes, values: Floats) -> bytes | None:
    """`extended` in the stored form, at a part of the cost, if the values only join those that wait."""
    with unsealed(_TAG, data, _StreamRecord, "stream") as record:
        pending = np.concatenate([record.waiting(), values])
        if len(pending) >= CHUNK or record.summary.decimals not in DECIMALS:
            return None
        unit = Summary(decimals=record.summary.decimals).unit if record.summary.steps else 0.0
        record.pending, record.whole = _packed(pending, unit)
        return seal(_TAG, record)


def extended(stream: QuantileStream, values: Floats) -> QuantileStream:
    """A copy that has taken more values, which are known to be finite."""
    twin = stream.copy()
    twin._extend(values)
    return twin


def room_in(stream: QuantileStream) -> int:
    """How many more values would only join those that wait."""
    return CHUNK - 1 - len(stream._pending)


def without_last(stream: QuantileStream, count: int) -> QuantileStream:
    """A copy from before it took some values that still wait."""
    twin = stream.copy()
    twin._pending = stream._pending[: len(stream._pending) - count]
    return twin


def summary_of(stream: QuantileStream) -> Summary:
    """That of its curve, at a part of the cost."""
    summary, pending = stream._tally.summary, stream._pending
    return summary.add(np.sort(pending)) if len(pending) else summary


def values_or_table(stream: QuantileStream, without: int) -> Floats:
    """Its values while all still wait, and after that the table of its summary; `without_last` some."""
    if stream._tally.summary.table.size:
        return summary_of(without_last(stream, without)).table
    return stream._pending[: len(stream._pending) - without]


def about_bytes(stream: QuantileStream) -> int:
    """About the length of its stored form, which would take far longer to make."""
    knots, blocks = len(stream._tally.summary.table[0]), len(stream._tally.blocks.sizes)
    lanes = 0 if stream._scaled is None else (len(stream.levels) + 1) * stream.replicates
    return 256 + 8 * (len(stream._pending) + lanes) + 12 * (knots + blocks)


def _checked(replicates: int) -> int:
    if not isinstance(replicates, int | np.integer) or not FEWEST_REPLICATES <= replicates <= MOST_REPLICATES:
        raise ValueError(
            f"replicates must be a whole number from {FEWEST_REPLICATES} to {MOST_REPLICATES}, "
            f"but it is {replicates!r}"
        )
    return int(replicates)


def warm_up() -> None:
    """Compile the kernels, or load them from their cache, so that the first real values need not wait."""
    stream = QuantileStream()
    stream.update(np.sin(np.arange(3 * CHUNK) / 100))
    merge([stream.curve()] * 2).bands()
