"""The smoothed SGD recursion and its multiplier bootstrap, compiled.

For level τ and the k-th observation x, with step γ = c·k^(−β) and smoothing a:

    Y ← Y + γ·w·(τ − clip((Y − x)/(2aγ) + 1/2, 0, 1))
      = Y + w·(γτ − clip((Y − x)/(2a) + γ/2, 0, γ))

The estimate has w = 1 and each replicate draws w from {0, 2} (Chen, Keilbar and Wu, sections 2 and 5).
The second form, which the loops use, has no division.
"""

import numpy as np
from numpy.typing import NDArray

from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner, inner_vectorised, leaf_vectorised, vectorised

Real = np.floating
Lanes = NDArray[Real]

SHORTEST_BLOCK = 16
BLOCK_GROWTH = 32
_VECTOR = 32
"""Lanes are padded to a multiple of this, so that no loop has a scalar remainder."""


@compiled
def block_length(start: int, blocked: bool) -> int:
    """How many observations share a multiplier in the block that has `start` observations before it."""
    return max(SHORTEST_BLOCK, start // BLOCK_GROWTH) if blocked else 1


@compiled
def effective_blocks(count: int, blocked: bool) -> float:
    """The number of equal blocks that would estimate a variance as well as these: n² / Σ length²."""
    if not blocked:
        return float(count)
    start, squares = 0, 0.0
    while start < count:
        length = min(block_length(start, True), count - start)
        squares += float(length) ** 2
        start += length
    return float(count) ** 2 / squares


@inner
def _mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 generator's step, used as a hash."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def draw_multipliers(seed: int, start: int, out: Lanes) -> None:
    """Fill `out` with the block's multipliers: a pure function of (seed, block start, replicate)."""
    key = _mix(_mix(np.uint64(seed)) ^ np.uint64(start))
    for first in range(0, len(out), 64):
        bits = _mix(key + np.uint64(first))
        part = out[first : first + 64]
        for lane in range(len(part)):
            part[lane] = np.int32((bits >> np.uint64(lane)) & np.uint64(1)) * 2


@leaf_vectorised
def _move(y: Real, w: Real, slope: Real, shift: Real, gamma: Real, rise: Real, zero: Real) -> Real:
    """One step. Even `zero` is passed in, as a literal would widen float32 lanes to float64."""
    return y + w * (rise - min(max(y * slope + shift, zero), gamma))


@leaf_vectorised
def _run_lanes(
    iterates: Lanes,
    sums: Lanes,
    w: Lanes,
    shares: Lanes,
    x: Floats,
    gammas: Floats,
    levels: Floats,
    origins: Floats,
    slope: float,
) -> None:
    """Run the lanes, which are relative to `origins`, over observations of one block.

    Takes four observations for each load and store of a lane: the loop is bound by memory otherwise.
    """
    real = iterates.dtype.type
    s, zero = real(slope), real(0)
    whole = len(x) - len(x) % 4
    for level in range(len(levels)):
        ys, totals, tau, origin = iterates[level], sums[level], levels[level], origins[level]
        for k in range(0, whole, 4):
            g0, g1, g2, g3 = real(gammas[k]), real(gammas[k + 1]), real(gammas[k + 2]), real(gammas[k + 3])
            r0, r1, r2, r3 = real(g0 * tau), real(g1 * tau), real(g2 * tau), real(g3 * tau)
            h0 = real((origin - x[k]) * slope + g0 / 2)
            h1 = real((origin - x[k + 1]) * slope + g1 / 2)
            h2 = real((origin - x[k + 2]) * slope + g2 / 2)
            h3 = real((origin - x[k + 3]) * slope + g3 / 2)
            for lane in range(len(w)):
                y0 = _move(ys[lane], w[lane], s, h0, g0, r0, zero)
                y1 = _move(y0, w[lane], s, h1, g1, r1, zero)
                y2 = _move(y1, w[lane], s, h2, g2, r2, zero)
                y3 = _move(y2, w[lane], s, h3, g3, r3, zero)
                totals[lane] += shares[lane] * ((y0 + y1) + (y2 + y3))
                ys[lane] = y3
        for k in range(whole, len(x)):
            gamma, rise = real(gammas[k]), real(gammas[k] * tau)
            shift = real((origin - x[k]) * slope + gammas[k] / 2)
            for lane in range(len(w)):
                ys[lane] = _move(ys[lane], w[lane], s, shift, gamma, rise, zero)
                totals[lane] += shares[lane] * ys[lane]


@leaf_vectorised
def _run_lowest(
    y: float, width: float, x: Floats, gammas: Floats, tau: float, origin: float, cuts: Floats
) -> tuple[float, float, int]:
    """Run one lane with w = 2 and a = 1 from `y`. Returns where it ends, its sum, and how many cuts it noted.

    Each step lifts the lanes below some stretch by 2γτ, lowers those above it by 2γ(1 − τ), and joins those
    within it. So it cuts that stretch out of the gaps between lanes. A row of `cuts` has the ends of one
    that lies within `width` above this lane, and the number of steps from that one on.
    """
    total, found = 0.0, 0
    for k in range(len(x)):
        up = 2 * gammas[k] * tau
        down, aim = up - 2 * gammas[k], x[k] - origin + up - gammas[k]
        bottom, top = aim - up - y, aim - down - y
        # Writing every row, and keeping only some, leaves no branch to mispredict.
        cuts[found, 0], cuts[found, 1], cuts[found, 2] = bottom, top, len(x) - k
        found += (top > 0) & (bottom < width)
        y = min(max(aim, y + down), y + up)
        total += y
    return y, total, found


@leaf_vectorised
def _run_block(
    iterates: Lanes,
    sums: Lanes,
    w: Lanes,
    x: Floats,
    gammas: Floats,
    levels: Floats,
    origins: Floats,
    room: tuple[Lanes, Lanes, Floats],
) -> None:
    """`_run_lanes` where a = 1, and w is 0 or 2 and weights the sums.

    Most observations lie above or below all lanes, and move those with w = 2 alike. So only the lowest takes
    every step, and the others, as gaps above it, only the few that fall among them.
    """
    real = iterates.dtype.type
    gaps, areas, cuts = room
    for level in range(len(levels)):
        ys, totals = iterates[level], sums[level]
        lowest = highest = ys[0]
        for lane in range(len(w)):
            lowest, highest = min(lowest, ys[lane]), max(highest, ys[lane])
        for lane in range(len(w)):
            gaps[lane] = ys[lane] - lowest
            areas[lane] = gaps[lane] * real(len(x))
        base, width = np.float64(lowest), np.float64(highest - lowest)
        end, total, found = _run_lowest(base, width, x, gammas, levels[level], origins[level], cuts)
        for cut in range(found):
            bottom, top = max(cuts[cut, 0], 0.0), min(cuts[cut, 1], width)
            if bottom < top:
                width -= top - bottom
                start, length, steps = real(bottom), real(top - bottom), real(cuts[cut, 2])
                for lane in range(len(w)):
                    lost = min(max(gaps[lane] - start, real(0)), length)
                    gaps[lane] -= lost
                    areas[lane] -= lost * steps
        for lane in range(len(w)):
            ys[lane] = real(end) + gaps[lane] if w[lane] else ys[lane]
            totals[lane] += w[lane] * (real(total) + areas[lane])


@inner_vectorised
def _run_replicates(
    iterates: Lanes,
    sums: Lanes,
    weights: Floats,
    x: Floats,
    gammas: Floats,
    levels: Floats,
    origins: Floats,
    slope: float,
    seen: int,
    seed: int,
    blocked: bool,
    weighted: bool,
) -> None:
    """Run every lane over `x`, block by block, and add to `sums` and `weights` what enters its mean."""
    w = np.zeros_like(sums[0])
    shares = w if weighted else np.ones_like(w)
    start, room = 0 if blocked else seen, (np.empty_like(w), np.empty_like(w), np.empty((len(x), 3)))
    while start < seen + len(x):
        end = start + block_length(start, blocked)
        low, high = max(start - seen, 0), min(end - seen, len(x))
        if high > low:
            draw_multipliers(seed, start, w[: len(weights)])
            for lane in range(len(weights)):
                weights[lane] += shares[lane] * (high - low)
            part, steps = x[low:high], gammas[low:high]
            if blocked and weighted and slope == 0.5:
                _run_block(iterates, sums, w, part, steps, levels, origins, room)
            else:
                _run_lanes(iterates, sums, w, shares, part, steps, levels, origins, slope)
        start = end


@inner_vectorised
def _run_estimate(
    iterate: Floats, mean: Floats, x: Floats, gammas: Floats, levels: Floats, slope: float, seen: int
) -> None:
    total = np.zeros_like(mean)
    for k in range(len(x)):
        gamma = gammas[k]
        for level in range(len(levels)):
            rise = gamma * levels[level]
            iterate[level] += rise - min(max((iterate[level] - x[k]) * slope + gamma / 2, 0.0), gamma)
            total[level] += iterate[level] - mean[level]
    for level in range(len(levels)):
        mean[level] += total[level] / (seen + len(x))


@vectorised
def advance(
    iterate: Floats,
    mean: Floats,
    offsets: Lanes,
    deviations: Lanes,
    weights: Floats,
    runs: Floats,
    steps: Floats,
    levels: Floats,
    smoothing: float,
    seen: int,
    seed: int,
    blocked: bool,
    weighted: bool,
) -> None:
    """Take the rows of `runs`, with their `steps`, after `seen` observations, into the first five arrays.

    `offsets` and `deviations` hold, by level and replicate, a replicate's iterate and mean less the
    estimate's own. Those differences shrink with the steps, so they can be float32 where the
    iterates themselves would stall; they are centred again after each run. `weights` is the total
    weight in each replicate's mean: Σw if `weighted`, else the count.
    """
    slope = 0.5 / smoothing
    count, replicates = offsets.shape
    for run in range(len(runs)):
        x, gammas, start = runs[run], steps[run], seen + run * runs.shape[1]
        origins, old_mean = iterate.copy(), mean.copy()
        _run_estimate(iterate, mean, x, gammas, levels, slope, start)
        if replicates == 0:
            continue
        iterates = np.zeros((count, -(-replicates // _VECTOR) * _VECTOR), offsets.dtype)
        for level in range(count):
            for lane in range(replicates):
                iterates[level, lane] = offsets[level, lane]
        sums, added = np.zeros_like(iterates), np.zeros_like(weights)
        _run_replicates(
            iterates, sums, added, x, gammas, levels, origins, slope, start, seed, blocked, weighted
        )
        for level in range(count):
            moved, mean_moved = origins[level] - iterate[level], old_mean[level] - mean[level]
            lead = origins[level] - mean[level]
            for lane in range(replicates):
                offsets[level, lane] = iterates[level, lane] + moved
                before = weights[lane] * (deviations[level, lane] + mean_moved)
                since = sums[level, lane] + added[lane] * lead
                deviations[level, lane] = (before + since) / max(weights[lane] + added[lane], 1.0)
        for lane in range(replicates):
            weights[lane] += added[lane]
