"""`QuantileStream.curve`, `merge` and `Curve.edges` for a table of streams, made of the kernels they call."""

import math

import numpy as np

from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.bulk import fields as f
from quantband.stats.jit import inner, leaf, releasing
from quantband.stats.paper import kernel
from quantband.stats.sample import blocks, knots, latent, scaled_recursion, spectrum, summary, tally
from quantband.stats.sample.blocks import GRID, MOST_BLOCKS
from quantband.stats.sample.ranks import clamp_to_ranks, held_between
from quantband.stats.sample.stream import CHUNK
from quantband.stats.sample.summary import UNITS

Found = tuple[Floats, int, Floats, Floats, float, float, Floats, Floats]
"""Of a curve: its summary's table and decimals, its estimate, errors, blocks and autocorrelation, and the
sizes and counts of its `Blocks`."""
_BEYOND_CHANCE = 1.99
"""Under this many standard errors, `lag_one_effects` takes no notice of a correlation."""


@releasing
def read(
    table: tuple[Bytes, Ints, Ints, Floats], runs: Ints, levels: Floats, critical: float, ranks: Floats
) -> tuple[Floats, list[tuple[Found, bool]]]:
    """The estimate and edges of each run of streams, or NaN if it may show dependence; and some curves.

    A row of `runs` has its number of streams, whether its curves are wanted, and its place in `ranks`. One
    that has NaN gets its curves too: each stream's, and then that of both. With each comes whether its blocks
    are uneven beyond chance. The smaller of two is not looked at for that, as it has no bearing on the whole.
    """
    data, edges, whole_numbers, numbers = table
    bands, beyond, row = np.full((len(runs), 3, len(levels)), math.nan), np.empty(len(GRID)), 0
    found: list[tuple[Found, bool]] = []
    for run in range(len(runs)):
        first, streams, is_dependent = len(found), runs[run, 0], False
        for _ in range(streams):
            own = _curve(data, edges[row * f.FIELDS :], whole_numbers[row], numbers[row], levels)
            found.append((own, False))
            row += 1
        lead = _count(found[first][0]) - _count(found[-1][0])
        if streams == 2:
            found.append((_merged(found[first][0], found[-1][0], levels), False))
        for at in range(first, len(found)):
            # Of two that are as large, the less dependent counts.
            if (at == first and lead < 0) or (at == first + 1 and lead >= 0 and (lead or not is_dependent)):
                continue
            own = found[at][0]
            is_uneven = spectrum._uneven_over(own[6], own[7], np.empty((len(GRID), len(own[6]))), beyond) > 0
            found[at], is_dependent = (own, is_uneven), is_dependent or is_uneven
        points, decimals, estimate, errors, _, autocorrelation, _, _ = found[-1][0]
        if not is_dependent and autocorrelation * math.sqrt(points[2, -1]) < _BEYOND_CHANCE:
            lower, upper = held_between(
                points, UNITS[decimals], estimate, errors, critical, ranks[runs[run, 2]]
            )
            for at in range(len(levels)):
                bands[run, 0, at], bands[run, 1, at], bands[run, 2, at] = estimate[at], lower[at], upper[at]
            while len(found) > first and not runs[run, 1]:
                found.pop()
    return bands, found


@leaf
def _count(curve: Found) -> float:
    return float(curve[0][2, -1])


@inner
def _curve(data: Bytes, edges: Ints, whole_numbers: Ints, numbers: Floats, levels: Floats) -> Found:
    """`QuantileStream.from_bytes`, `update` and `curve`."""

    def field(at: int) -> Bytes:
        return data[edges[at] : edges[at + 1]]

    points = f.values(field(f.KNOTS), field(f.WHOLE_KNOTS))
    table = summary._table(points, f.whole_numbers(field(f.STEPS), np.empty(2 * len(points)), 0))
    thresholds = f.floats(field(f.THRESHOLDS), len(GRID) if len(field(f.THRESHOLDS)) else 0)
    sizes, counts = _blocks(field(f.SIZES), field(f.TOTALS), field(f.DEPARTURES), whole_numbers[f.BLOCKS])
    waiting = f.values(field(f.PENDING), field(f.WHOLE_PENDING))
    if len(field(f.MORE)):
        waiting = _joined(waiting, f.values(field(f.MORE), data[:0]))
    count, decimals = int(table[2, -1]) if len(points) else 0, whole_numbers[f.DECIMALS_CODE]
    seen, autocorrelation_sum = count, numbers[f.AUTOCORRELATION_SUM]
    for first in range(0, len(waiting), CHUNK):
        run = waiting[first : first + CHUNK]
        counted = int(blocks.total_of(sizes)) // CHUNK if len(thresholds) else 0
        before, moves = (table, sizes, counts, thresholds), counted & counted - 1 == 0
        table, decimals, autocorrelation, sizes, counts, thresholds = tally._add(
            before, decimals, (run, _order(run)), len(run) > 0, moves
        )
        count, autocorrelation_sum = count + len(run), autocorrelation_sum + len(run) * autocorrelation
    if not count:
        raise ValueError("it is empty")
    if not len(field(f.SCALE)) or count == CHUNK:
        estimate, errors = knots.quantiles(table, levels, UNITS[decimals]), np.zeros((2, len(levels)))
    else:
        scale = f.values(field(f.SCALE), data[:0])
        scores, below, above = f.floats(field(f.SCORES), len(scale)), numbers[f.BELOW], numbers[f.ABOVE]
        iterate, mean = f.floats(field(f.ITERATE), len(levels)), f.floats(field(f.MEAN), len(levels))
        weights = f.floats(field(f.WEIGHTS), whole_numbers[f.REPLICATES])
        offsets = _lanes(field(f.OFFSETS), len(levels), len(weights))
        deviations = _lanes(field(f.DEVIATIONS), len(levels), len(weights))
        for first in range(0, len(waiting), CHUNK):
            runs = np.empty((1, min(len(waiting) - first, CHUNK)))
            steps = np.empty(runs.shape)
            for at in range(runs.shape[1]):
                runs[0, at] = waiting[first + at] / 4
                steps[0, at] = numbers[f.STEP] * (seen + first + at + 1.0) ** -numbers[f.DECAY]
            latent._map_to_scores(runs[0], scale, scores, below, above)
            schedule = whole_numbers[f.SEED], seen > 0, whole_numbers[f.WEIGHTED] > 0
            state = iterate, mean, offsets, deviations, weights
            kernel.advance(*state, runs, steps, levels, numbers[f.SMOOTHING], seen + first, *schedule)
        spread, standard = scaled_recursion._standardised(mean, deviations)
        for side in range(len(spread)):
            latent._map_to_values(spread[side], scale, scores, below, above)
        estimate, errors = scaled_recursion._scale_up(spread, standard, table[0, 0], table[0, -1])
        estimate = clamp_to_ranks(estimate, levels, table, UNITS[decimals])
    effective = kernel.effective_blocks(count, count > 0)
    return table, decimals, estimate, errors, effective, autocorrelation_sum / count, sizes, counts


@inner
def _merged(first: Found, second: Found, levels: Floats) -> Found:
    """`merge` of two consecutive samples."""
    table, decimals = knots.added(first[0], second[0]), max(first[1], second[1])
    a, b = _count(first) / table[2, -1], _count(second) / table[2, -1]
    mean, errors = np.empty(len(levels)), np.empty((2, len(levels)))
    for at in range(len(levels)):
        mean[at] = a * first[2][at] + b * second[2][at]
        for side in range(2):
            errors[side, at] = math.hypot(a * first[3][side, at], b * second[3][side, at])
    thresholds, sizes = knots.quantiles(table, GRID, UNITS[decimals]), _joined(first[6], second[6])
    counts, row = np.empty((len(sizes), len(GRID))), 0
    for part in (first, second):
        if blocks.total_of(part[6]) != _count(part):
            raise ValueError("its blocks are not all known")
        old, new = blocks.shares_of(part[6], part[7]), knots.shares_at(part[0], thresholds)
        moved = blocks.interpolated(part[6], part[7], old, new)
        for block in range(len(moved)):
            for column in range(len(GRID)):
                counts[row + block, column] = moved[block, column]
        row += len(moved)
    sizes, counts = blocks.coarsened(sizes, counts, MOST_BLOCKS)
    estimate = clamp_to_ranks(mean, levels, table, UNITS[decimals])
    effective = 1 / (a**2 / first[4] + b**2 / second[4])
    return table, decimals, estimate, errors, effective, a * first[5] + b * second[5], sizes, counts


@inner
def _blocks(sizes: Bytes, totals: Bytes, departures: Bytes, count: int) -> tuple[Floats, Floats]:
    """`Blocks.from_record`."""
    if not 0 <= count <= MOST_BLOCKS:
        raise ValueError("its blocks are too many")
    own, counts = f.whole_numbers(sizes, np.empty(count), 128), np.empty((count, len(GRID)))
    if count:
        if min(own) < 1:
            raise ValueError("its blocks are empty")
        f.whole_numbers(departures, counts.reshape(-1), 128)
        blocks._with_even(counts, own, f.whole_numbers(totals, np.empty(len(GRID)), 128), 1.0)
    return own, counts


@inner
def _lanes(data: Bytes, levels: int, replicates: int) -> kernel.Lanes:
    out = np.empty(levels * replicates, np.float32)
    f.copy_into(out.view(np.uint8), data)
    return out.reshape(levels, replicates)


@inner
def _joined(first: Floats, second: Floats) -> Floats:
    out = np.empty(len(first) + len(second))
    for at in range(len(out)):
        out[at] = first[at] if at < len(first) else second[at - len(first)]
    return out


@inner
def _order(values: Floats) -> Ints:
    """`argsort` of at most a chunk. Counting takes vector instructions, which beats sorting so few."""
    order, taken = np.empty(len(values), np.int64), np.zeros(len(values), np.int64)
    for at in range(len(values)):
        value, below = values[at], 0
        for other in range(len(values)):
            below += values[other] < value
        order[below + taken[below]] = at
        taken[below] += 1
    return order
