"""A curve in under a kilobyte, for the history.

Counts and estimates are exact, and so are a small sample's values and those that repeat often. Any other
knot moves by at most 0.01% and a small part of the way to the next. Errors and design effects are rounded up.
"""

import math

import msgspec
import numpy as np

from quantband.stats.arrays import Bytes, Flags, Floats, Ints, stored_levels
from quantband.stats.bits import bit_length, from_bits, signed, to_bits, unsigned
from quantband.stats.codec import pack, seal, unpack, unsealed
from quantband.stats.jit import as_int, compiled, inner
from quantband.stats.sample import knots
from quantband.stats.sample.blocks import GRID, Blocks, coarsened, total_of, totals_of
from quantband.stats.sample.curve import MIXED_TAG, STORED_BLOCKS, STORED_KNOTS, Curve
from quantband.stats.sample.dependence import Dependence
from quantband.stats.sample.summary import DECIMALS, Summary

_TAG = b"QBCC"
_USUAL_LEVELS = pack(np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999]))
"""A record with no levels has these, whatever the defaults become."""
_EXACT_UP_TO = 64
_MOST_KNOT_SHIFT, _ERROR_SHIFT = 39, 45
"""How many of a float's 52 binary digits are dropped."""
_GAP_DIGITS = 6
"""A narrow gap between knots has at least 2 to this power of steps."""
_MAGNITUDE = (1 << 63) - 1
_LARGEST_ERROR = int(np.float64(np.finfo(np.float64).max).view(np.int64)) >> _ERROR_SHIFT
_COLUMNS = len(GRID)


class _CompactRecord(msgspec.Struct, array_like=True):
    levels: bytes
    estimate: bytes
    blocks: float
    autocorrelation: float
    drifting: bool
    decimals: int | None
    shift: int
    knots: int
    stretches: int
    exact: bytes
    """The knots that are not rounded."""
    numbers: bytes
    """All the rest, as `bits` writes whole numbers."""
    weight: float | None = None
    known: float | None = None


def to_compact(curve: Curve) -> bytes:
    if curve.mixture is not None:
        return curve.to_bytes()
    summary = curve.summary.thinned(STORED_KNOTS, curve.levels)
    blocks = curve.dependence.blocks
    errors, effects = np.ascontiguousarray(curve.errors), curve.dependence.effects
    shift, stretches, exact, numbers = _encode(
        summary.table, summary.unit, errors, effects, blocks.sizes, blocks.counts
    )
    levels = pack(curve.levels)
    record = _CompactRecord(
        levels=b"" if levels == _USUAL_LEVELS else levels,
        estimate=pack(curve.estimate),
        blocks=curve.blocks,
        autocorrelation=curve.autocorrelation,
        drifting=curve.drifting,
        decimals=summary.decimals,
        shift=shift,
        knots=summary.table.shape[1],
        stretches=stretches,
        exact=pack(exact),
        numbers=numbers.tobytes(),
        weight=None if curve.weight == 1 else curve.weight,
        known=None if curve.dependence.known == 1 else curve.dependence.known,
    )
    return seal(_TAG, record)


def from_compact(data: bytes) -> Curve:
    """Raises UnreadableState if `data` is damaged or of a newer format."""
    if data.startswith(MIXED_TAG):
        return Curve.from_bytes(data)
    with unsealed(_TAG, data, _CompactRecord, "curve") as record:
        levels = stored_levels(record.levels or _USUAL_LEVELS)
        if record.decimals not in DECIMALS:
            raise ValueError("it has too many decimals")
        sizes = record.knots, len(levels), record.stretches
        numbers, unit = np.frombuffer(record.numbers, np.uint8), Summary(decimals=record.decimals).unit
        table, errors, effects, *blocks = _decode(numbers, unpack(record.exact), sizes, record.shift, unit)
        return Curve(
            levels,
            unpack(record.estimate, len(levels)),
            errors,
            record.blocks,
            record.autocorrelation,
            Summary(table, record.decimals),
            record.drifting,
            dependence=Dependence(Blocks(*blocks), effects, known=record.known or 1.0),
            weight=record.weight or 1.0,
        )


@compiled
def _encode(
    table: Floats, unit: float, errors: Floats, effects: Floats, sizes: Floats, counts: Floats
) -> tuple[int, int, Floats, Bytes]:
    """The record's `shift`, `stretches`, `exact` and `numbers`."""
    sizes, counts = coarsened(sizes, counts, as_int(STORED_BLOCKS))
    shift, is_exact = _precision(table, unit)
    exact, found, rounded = np.empty(len(is_exact)), 0, np.empty(errors.size + _COLUMNS)
    for j in range(len(is_exact)):
        exact[found], found = table[0, j], found + is_exact[j]
    for at in range(len(rounded)):
        rounded[at] = errors[at % 2, at // 2] if at < errors.size else effects[at - errors.size]
    numbers = _knots(table, is_exact, shift), _rounded_up(rounded), _departures(sizes, counts)
    return shift, len(sizes), exact[:found], to_bits(numbers)


@compiled
def _decode(
    data: Bytes, exact: Floats, sizes: tuple[int, int, int], shift: int, unit: float
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The table, the errors, the effects and the blocks, given the numbers of knots, levels and blocks."""
    (size, levels, blocks), numbers = sizes, from_bits(data)
    errors_at = 3 * size - len(exact)
    blocks_at = errors_at + 2 * levels + _COLUMNS
    if (
        not (0 < size <= len(numbers) and len(exact) <= size and 0 <= blocks <= len(numbers))
        or len(numbers) != blocks_at + blocks + (blocks + 1) * _COLUMNS
    ):
        raise ValueError("its parts do not fit together")
    rounded, errors = _floats(_totals(numbers[errors_at:blocks_at]), _ERROR_SHIFT), np.empty((2, levels))
    for at in range(2 * levels):
        errors[at % 2, at // 2] = rounded[at]
    table = _table(numbers[:errors_at], size, exact, shift, unit)
    lengths, counts = _blocks(numbers[blocks_at:], blocks)
    return table, errors, rounded[2 * levels :], lengths, counts


@inner
def _precision(table: Floats, unit: float) -> tuple[int, Flags]:
    """How many binary digits the knots lose, and which knots must lose none."""
    points, below, upto, last = table[0], table[1], table[2], table.shape[1] - 1
    places, gaps_of_length = _on_lattice(points, 2), np.zeros(64, np.int64)
    for j in range(last):
        gaps_of_length[bit_length(places[j + 1] - places[j])] += 1
    # The step is a small part of the gap that a tenth of them are narrower than.
    length, narrower = 0, gaps_of_length[0]
    while last and narrower <= last // 10:
        length, narrower = length + 1, narrower + gaps_of_length[length + 1]
    shift = min(max(length + 1 - _GAP_DIGITS, 3), _MOST_KNOT_SHIFT)
    read, exact = (
        knots.to_decimals(_floats(_on_lattice(points, shift), shift), unit),
        np.empty(last + 1, np.bool_),
    )
    for j in range(last + 1):
        needed = last < _EXACT_UP_TO or j in (0, last)
        if not needed:
            repeats = upto[j] - below[j] >= max(below[j + 1] - upto[j], below[j] - upto[j - 1], 2)
            needed = repeats | (min(places[j + 1] - places[j], places[j] - places[j - 1]) < 1 << shift + 1)
        exact[j] = (needed & (read[j] != points[j])) | (not math.isfinite(read[j]))
    return shift, exact


@inner
def _knots(table: Floats, exact: Flags, shift: int) -> Ints:
    """Each knot's count with its mark of exactness, the counts between knots, and the rounded knots."""
    size, places = len(exact), _on_lattice(table[0], shift)
    numbers, found, before = np.empty(3 * size, np.int64), 2 * size, 0
    for j in range(size):
        numbers[j] = int(table[2, j] - table[1, j]) << 1 | exact[j]
        numbers[size + j] = table[1, j] - (table[2, j - 1] if j else 0.0)
        if not exact[j]:
            numbers[found] = unsigned(places[j] - before)
            found, before = found + 1, places[j]
    return numbers[:found]


@inner
def _on_lattice(values: Floats, shift: int) -> Ints:
    """Whole numbers that rise as the values do, nearly as their logarithms."""
    places = values.copy().view(np.int64)
    for i, bits in enumerate(places):
        size = (((bits & _MAGNITUDE) >> shift - 1) + 1) >> 1
        places[i] = -size if bits < 0 else size
    return places


@inner
def _floats(places: Ints, shift: int) -> Floats:
    bits = np.empty_like(places)
    for i, place in enumerate(places):
        bits[i] = abs(place) << shift | (~_MAGNITUDE if place < 0 else 0)
    return bits.view(np.float64)


@inner
def _rounded_up(values: Floats) -> Ints:
    """As the changes from one to the next."""
    changes, before = values.copy().view(np.int64), 0
    for i, bits in enumerate(changes):
        place = min(-(-(bits & _MAGNITUDE) >> _ERROR_SHIFT), _LARGEST_ERROR)
        changes[i], before = unsigned(place - before), place
    return changes


@inner
def _totals(changes: Ints) -> Ints:
    numbers = np.empty_like(changes)
    for i in range(len(changes)):
        numbers[i] = signed(changes[i]) + (numbers[i - 1] if i else 0)
    return numbers


@inner
def _table(numbers: Ints, size: int, exact: Floats, shift: int, unit: float) -> Floats:
    """From what `_knots` gave."""
    rounded = knots.to_decimals(_floats(_totals(numbers[2 * size :]), shift), unit)
    table, count, taken = np.empty((3, size)), 0, 0
    for j in range(size):
        is_exact = numbers[j] & 1
        if (taken >= len(exact)) if is_exact else (j - taken >= len(rounded)):
            raise ValueError("its knots do not fit together")
        table[0, j] = exact[taken] if is_exact else rounded[j - taken]
        table[1, j] = count + numbers[size + j]
        count += numbers[size + j] + (numbers[j] >> 1)
        table[2, j], taken = count, taken + is_exact
    return table


@inner
def _step(count: float, total: float, blocks: int) -> float:
    """A block's count is rounded to a quarter of its standard deviation, were the values independent."""
    return max(math.floor(math.sqrt(max(count * (total - count), 0.0) / max(total * blocks, 1.0)) / 4), 1.0)


@inner
def _departures(sizes: Floats, counts: Floats) -> Ints:
    """The sizes, each threshold's total, and its departures from an even spread, less the last one's.

    What one block's rounding leaves over goes to the next, so the totals stay.
    """
    blocks, total = len(sizes), total_of(sizes)
    out, totals = np.empty(blocks + (blocks + 1) * _COLUMNS, np.int64), totals_of(counts)
    numbers, steps, carried = out[blocks:], np.empty(_COLUMNS), np.zeros(_COLUMNS)
    for column in range(_COLUMNS):
        numbers[column] = totals[column] = max(np.rint(totals[column]), 0.0)
        steps[column] = _step(totals[column], total, blocks)
    for block in range(blocks):
        out[block], before = sizes[block], 0.0
        for column, step in enumerate(steps):
            carried[column] += counts[block, column] - sizes[block] * totals[column] / total
            whole = np.rint(carried[column] / step)
            numbers[_COLUMNS + column * blocks + block] = unsigned(int(whole - np.rint(before / step)))
            carried[column], before = carried[column] - whole * step, whole * step
    return out


@inner
def _blocks(numbers: Ints, blocks: int) -> tuple[Floats, Floats]:
    """From what `_departures` gave."""
    sizes, counts, before = np.empty(blocks), np.empty((blocks, _COLUMNS)), np.zeros(blocks)
    for block in range(blocks):
        sizes[block] = numbers[block]
    total = total_of(sizes)
    for column in range(_COLUMNS):
        count = float(numbers[blocks + column])
        step = _step(count, total, blocks)
        for block in range(blocks):
            change = signed(numbers[blocks + _COLUMNS + column * blocks + block])
            before[block] = (change + np.rint(before[block] / step)) * step
            counts[block, column] = before[block] + sizes[block] * count / total
    return sizes, counts
