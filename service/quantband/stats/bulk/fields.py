"""Many stored streams laid end to end, and how a kernel reads their fields.

A field of the wrong length raises ValueError, since the kernels that take it check no bounds.
"""

from dataclasses import dataclass, field

import numpy as np

from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.codec import unsealed
from quantband.stats.errors import UnreadableState
from quantband.stats.jit import as_int, compiled, inner, leaf
from quantband.stats.sample import decimals, stream
from quantband.stats.sample.blocks import BlocksRecord
from quantband.stats.sample.scaled_recursion import ScaledRecursionRecord
from quantband.stats.sample.summary import DECIMALS

MORE, PENDING, WHOLE_PENDING, KNOTS, WHOLE_KNOTS, STEPS, SIZES, TOTALS, DEPARTURES, THRESHOLDS = range(10)
SCALE, SCORES, ITERATE, MEAN, OFFSETS, DEVIATIONS, WEIGHTS, FIELDS = range(10, 18)
"""A stream's fields of bytes. `MORE` has the values that it is yet to take."""
DECIMALS_CODE, BLOCKS, REPLICATES, SEED, WEIGHTED = range(5)
"""Its whole numbers."""
AUTOCORRELATION_SUM, BELOW, ABOVE, STEP, SMOOTHING, DECAY = range(6)

Record = stream._StreamRecord
_NO_BLOCKS = BlocksRecord(0, b"", b"", b"")
_IN_PILOT = ScaledRecursionRecord(b"", b"", 0.0, 0.0, b"", b"", b"", b"", b"")
_CODES = {own: code for code, own in enumerate(DECIMALS)}


def record_of(stored: bytes, more: bytes) -> Record | None:
    """None unless it is a sound stream of plain values in time, whose pilot `more` would not complete."""
    try:
        with unsealed(stream._TAG, stored, Record, "stream") as record:
            if not record.schedule.blocked or record.summary.decimals not in _CODES:
                return None
            is_in_pilot = not record.summary.steps and len(record.pending) + len(more) < 8 * stream.CHUNK
            return record if record.scaled or is_in_pilot else None
    except UnreadableState:
        return None


@dataclass(slots=True)
class Table:
    """Streams that have the same levels."""

    fields: list[bytes] = field(default_factory=list)
    whole_numbers: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)

    def add(self, record: Record, more: bytes) -> None:
        summary, schedule = record.summary, record.schedule
        blocks, scaled = record.blocks or _NO_BLOCKS, record.scaled or _IN_PILOT
        self.fields += more, record.pending, record.whole, summary.knots, summary.whole, summary.steps
        self.fields += blocks.sizes, blocks.totals, blocks.departures, record.thresholds
        self.fields += scaled.knots, scaled.scores, scaled.iterate, scaled.mean
        self.fields += scaled.offsets, scaled.deviations, scaled.weights
        self.whole_numbers += _CODES[summary.decimals], blocks.blocks, record.replicates
        self.whole_numbers += schedule.seed, schedule.weighted
        self.numbers += record.autocorrelation_sum, scaled.below, scaled.above
        self.numbers += schedule.step, schedule.smoothing, schedule.decay

    def arrays(self) -> tuple[Bytes, Ints, Ints, Floats]:
        """All the bytes, where each field begins, and a row of each kind of number for each stream."""
        edges = np.zeros(len(self.fields) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, self.fields), np.int64, len(self.fields)), out=edges[1:])
        return (
            np.frombuffer(b"".join(self.fields), np.uint8),
            edges,
            np.array(self.whole_numbers, np.int64).reshape(-1, WEIGHTED + 1),
            np.array(self.numbers).reshape(-1, DECAY + 1),
        )


@compiled
def counts(data: Bytes, edges: Ints) -> Floats:
    """How many values each stream has."""
    out = np.zeros(len(edges) // FIELDS)
    for row in range(len(out)):
        at = edges[row * FIELDS :]
        points = _count(data[at[KNOTS] : at[KNOTS + 1]], data[at[WHOLE_KNOTS] : at[WHOLE_KNOTS + 1]])
        steps, total = whole_numbers(data[at[STEPS] : at[STEPS + 1]], np.empty(2 * points), 0), 0
        for step in range(len(steps)):
            total += int(steps[step])
        out[row] = total
        out[row] += _count(
            data[at[PENDING] : at[PENDING + 1]], data[at[WHOLE_PENDING] : at[WHOLE_PENDING + 1]]
        )
        out[row] += (at[MORE + 1] - at[MORE]) // 8
    return out


@leaf
def _count(plain: Bytes, whole: Bytes) -> int:
    """Of `values`."""
    count = 0 if len(whole) else len(plain) // 8
    for at in range(4, len(whole)):
        count += whole[np.uint64(at)] < 128
    return count


@inner
def copy_into(out: Bytes, data: Bytes) -> None:
    if len(out) != len(data):
        raise ValueError("a field has the wrong length")
    for at in range(np.uint64(len(out))):
        out[at] = data[at]


@inner
def floats(data: Bytes, count: int) -> Floats:
    """`unpack`."""
    out = np.empty(count)
    copy_into(out.view(np.uint8), data)
    return out


@inner
def values(plain: Bytes, whole: Bytes) -> Floats:
    """`unpack_decimal` of the second, if it is there, and else `unpack` of the first."""
    if not len(whole):
        return floats(plain, len(plain) // 8)
    unit = np.empty(1, np.float32)
    copy_into(unit.view(np.uint8), whole[:4])
    if not unit[0] >= 1:
        raise ValueError("its values have no unit")
    return decimals._decode(whole[4:], float(np.float64(unit[0])))


@inner
def whole_numbers(data: Bytes, out: Floats, sign_bit: int) -> Floats:
    """`unpack_whole`, into `out`. `sign_bit` is 128, or 0 for numbers that have no sign."""
    width = len(data) // len(out) if len(out) else 1
    if width * len(out) != len(data) or not width:
        raise ValueError("it has counts of no known size")
    if width == 1:
        for at in range(len(out)):
            out[at] = (as_int(data[at]) ^ sign_bit) - sign_bit
        return out
    for at in range(len(out)):
        number = (as_int(data[(at + 1) * width - 1]) ^ sign_bit) - sign_bit
        for place in range(2, width + 1):
            number = number << 8 | as_int(data[(at + 1) * width - place])
        out[at] = number
    return out
