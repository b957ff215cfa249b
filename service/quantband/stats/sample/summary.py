"""A bounded, mergeable summary of a distribution, from which order statistics are read.

It counts exactly until it has seen more distinct values than it has knots. After that it keeps the
values that repeat and the places where the density changes, and is finest in the tails. It assumes
no unit, sign or centre.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from quantband.stats.arrays import Floats
from quantband.stats.codec import pack, unpack
from quantband.stats.jit import as_int, compiled
from quantband.stats.sample import knots
from quantband.stats.sample.decimals import pack_decimal, unpack_decimal

CAPACITY = 640
_AFTER_THINNING = 512
DECIMALS = (0, 1, 2, 3, 4, 5, 6, None)
UNITS = (1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 0.0)
"""Kernels know a summary's decimals by their place in these."""
_NO_LEVELS = np.empty(0)


class SummaryRecord(msgspec.Struct, array_like=True):
    """A summary's stored form. Counts go as the steps between them, in the fewest bytes that hold those."""

    knots: bytes
    steps: bytes
    decimals: int | None
    whole: bytes = b""
    """In place of `knots`, where `pack_decimal` can."""


class Summary(msgspec.Struct, frozen=True, eq=False):
    """The distribution of all values added.

    >>> summary = Summary().add(np.array([0.0, 0.0, 0.0, 7.0, 1e30]))
    >>> summary.order_statistics(np.array([3.0, 4.0]))
    array([0., 7.])
    """

    table: Floats = np.empty((3, 0))
    """See `quantband.stats.sample.knots`."""
    decimals: int | None = 0
    """The decimal places that all values fit in, such as 0 for whole milliseconds; None if over six."""

    @property
    def count(self) -> int:
        return int(self.table.item(-1)) if self.table.size else 0

    @property
    def minimum(self) -> float:
        return float(self.table[0, 0])

    @property
    def maximum(self) -> float:
        return float(self.table[0, -1])

    @property
    def unit(self) -> float:
        """How many steps of the last decimal make 1; 0 if the values have no last decimal."""
        return UNITS[-1 if self.decimals is None else self.decimals]

    @property
    def decimals_code(self) -> int:
        return len(DECIMALS) - 1 if self.decimals is None else self.decimals

    def add(self, ordered: Floats) -> "Summary":
        """This summary with a sorted run of finite values added."""
        table, decimals = grown(self.table, self.decimals_code, ordered)
        return Summary(table, DECIMALS[decimals])

    def thinned(self, size: int, levels: Floats = _NO_LEVELS) -> "Summary":
        """At most `size` knots, among them those nearest to the quantiles at `levels`."""
        if self.table.shape[1] <= size:
            return self
        pinned = np.array(levels) if 2 * len(levels) <= size else _NO_LEVELS
        return Summary(knots.thinned(self.table, size, pinned), self.decimals)

    def order_statistics(self, ranks: Floats) -> Floats:
        """The values at `ranks`, from 1 to `count`. One between knots is rounded to the data's decimals."""
        return knots.values_at(self.table, ranks - 0.5, self.unit, 0)

    def quantiles(self, levels: Floats) -> Floats:
        """The sample quantiles: the least values with a share of at least `levels` at or below them."""
        return knots.quantiles(self.table, levels, self.unit)

    def shares(self, values: Floats) -> tuple[Floats, Floats]:
        """The share of the sample below each value, and the share at or below it."""
        counts = knots.counts_at(self.table, np.array(values, dtype=np.float64))
        return counts[1] / self.table[2, -1], counts[2] / self.table[2, -1]

    def to_record(self) -> SummaryRecord:
        if not self.table.size:
            return SummaryRecord(b"", b"", self.decimals)
        steps, largest = _steps(self.table)
        width = np.min_scalar_type(largest).itemsize
        whole = pack_decimal(self.table[0], self.unit)
        return SummaryRecord(
            b"" if whole else pack(self.table[0]), pack(steps, f"<u{width}"), self.decimals, whole
        )

    @classmethod
    def from_record(cls, record: SummaryRecord) -> "Summary":
        """Raises ValueError if the parts do not fit together."""
        if record.decimals not in DECIMALS:
            raise ValueError("its summary has too many decimals")
        if not record.steps:
            return cls(decimals=record.decimals)
        points = unpack_decimal(record.whole) if record.whole else unpack(record.knots)
        width = len(record.steps) // max(2 * len(points), 1)
        if width not in (1, 2, 4, 8):
            raise ValueError("its summary has counts of no known size")
        steps = np.frombuffer(record.steps, f"<u{width}").reshape(2 * len(points))
        return cls(_table(points, steps.astype(np.float64)), record.decimals)


@compiled
def grown(table: Floats, decimals: int, ordered: Floats) -> tuple[Floats, int]:
    """`Summary.add`, for a kernel."""
    while UNITS[decimals] and not knots.all_multiples(ordered, UNITS[decimals]):
        decimals += 1
    table = knots.with_sorted(table, ordered)
    if table.shape[1] > CAPACITY:
        table = knots.thinned(table, as_int(_AFTER_THINNING), np.empty(0))
    return table, decimals


@compiled
def _steps(table: Floats) -> tuple[Floats, int]:
    """From each count to the next, and the largest of those."""
    steps, largest = np.empty(2 * table.shape[1]), 0.0
    for j in range(table.shape[1]):
        steps[2 * j], steps[2 * j + 1] = (
            table[1, j] - (table[2, j - 1] if j else 0.0),
            table[2, j] - table[1, j],
        )
        largest = max(largest, steps[2 * j], steps[2 * j + 1])
    return steps, int(largest)


@compiled
def _table(points: Floats, steps: Floats) -> Floats:
    table, count = np.empty((3, len(points))), 0.0
    for j in range(len(points)):
        table[0, j], table[1, j] = points[j], count + steps[2 * j]
        table[2, j] = count = table[1, j] + steps[2 * j + 1]
    return table


def pool(summaries: Sequence[Summary]) -> Summary:
    """The summary of all the samples together."""
    if len(summaries) == 1:
        return summaries[0]
    # Halving keeps the work linear in the number of parts, and the result a few times finer than one.
    left, right = pool(summaries[: len(summaries) // 2]), pool(summaries[len(summaries) // 2 :])
    table = knots.added(left.table, right.table)
    decimals = None if left.decimals is None or right.decimals is None else max(left.decimals, right.decimals)
    return Summary(table, decimals).thinned(4 * CAPACITY)
