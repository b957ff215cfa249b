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
from quantband.stats.jit import compiled, vectorised

Real = np.floating
Lanes = NDArray[Real]

SHORTEST_BLOCK = 16
BLOCK_GROWTH = 32
_VECTOR = 32
"""Lanes are padded to a multiple of this, so that no loop has a scalar remainder."""
_WORTH_PACKING = 48
"""From this block length on, gathering the lanes with w = 2 costs less than running those that rest."""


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


@compiled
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


@vectorised
def _move(y: Real, w: Real, slope: Real, shift: Real, gamma: Real, rise: Real, zero: Real) -> Real:
    """One step. Even `zero` is passed in, as a literal would widen float32 lanes to float64."""
    return y + w * (rise - min(max(y * slope + shift, zero), gamma))


@vectorised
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


@vectorised
def _run_doubled(
    iterates: Lanes, sums: Lanes, w: Lanes, x: Floats, gammas: Floats, levels: Floats, origins: Floats
) -> None:
    """`_run_lanes` where every lane has w = 2 and a = 1, over a multiple of four observations.

    The step is then Y ← clip(x + γ(2τ − 1), Y − 2γ(1 − τ), Y + 2γτ), which needs no multiplication.
    That leaves the processor's multipliers free to do the sums, if the compiler cannot see that w is 2.
    """
    aims, downs, ups = (
        np.empty(len(x), sums.dtype),
        np.empty(len(x), sums.dtype),
        np.empty(len(x), sums.dtype),
    )
    for level in range(len(levels)):
        ys, totals, tau, origin = iterates[level], sums[level], levels[level], origins[level]
        for k in range(len(x)):
            aims[k] = x[k] - origin + gammas[k] * (2 * tau - 1)
            downs[k], ups[k] = 2 * gammas[k] * (tau - 1), 2 * gammas[k] * tau
        for k in range(0, len(x), 4):
            a0, a1, a2, a3 = aims[k], aims[k + 1], aims[k + 2], aims[k + 3]
            d0, d1, d2, d3 = downs[k], downs[k + 1], downs[k + 2], downs[k + 3]
            u0, u1, u2, u3 = ups[k], ups[k + 1], ups[k + 2], ups[k + 3]
            for lane in range(len(w)):
                y0 = min(max(a0, ys[lane] + d0), ys[lane] + u0)
                y1 = min(max(a1, y0 + d1), y0 + u1)
                y2 = min(max(a2, y1 + d2), y1 + u2)
                y3 = min(max(a3, y2 + d3), y2 + u3)
                totals[lane] += w[lane] * y0 + w[lane] * y1 + w[lane] * y2 + w[lane] * y3
                ys[lane] = y3


@vectorised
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
    count, lanes = iterates.shape
    w = np.zeros_like(sums[0])
    shares = w if weighted else np.ones_like(w)
    active = np.empty(lanes, np.uint32)
    packed, packed_sums = np.zeros_like(iterates), np.zeros_like(sums)
    start = 0 if blocked else seen
    while start < seen + len(x):
        end = start + block_length(start, blocked)
        low, high = max(start - seen, 0), min(end - seen, len(x))
        if high > low:
            draw_multipliers(seed, start, w[: len(weights)])
            for lane in range(len(weights)):
                weights[lane] += shares[lane] * (high - low)
            if weighted and slope == 0.5 and high - low >= _WORTH_PACKING:
                used, stop = 0, high - (high - low) % 4
                for lane in range(lanes):
                    active[used] = lane
                    used += w[lane] != 0
                for level in range(count):
                    for lane in range(used):
                        packed[level, lane] = iterates[level, active[lane]]
                        packed_sums[level, lane] = sums[level, active[lane]]
                twos = np.full(-(-used // _VECTOR) * _VECTOR, 2, w.dtype)
                _run_doubled(packed, packed_sums, twos, x[low:stop], gammas[low:stop], levels, origins)
                for level in range(count):
                    for lane in range(used):
                        iterates[level, active[lane]] = packed[level, lane]
                        sums[level, active[lane]] = packed_sums[level, lane]
                low = stop
            _run_lanes(iterates, sums, w, shares, x[low:high], gammas[low:high], levels, origins, slope)
        start = end


@vectorised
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
