"""The recursion as a stream runs it: on the latent scale, from a warm start, with block multipliers."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from quantband.stats.arrays import Floats, Ints
from quantband.stats.codec import pack, unpack
from quantband.stats.jit import compiled
from quantband.stats.paper import kernel
from quantband.stats.paper.recursion import Recursion, Schedule
from quantband.stats.sample.latent import LatentScale
from quantband.stats.sample.ranks import clamp_to_ranks
from quantband.stats.sample.summary import Summary

_HUGE = float(np.finfo(np.float64).max)
_REACH = 2.0
"""How far past the latent scale's knots a warm start may lie. The steps could not bring a tail level
back from an outlier in the pilot."""


class ScaledRecursionRecord(msgspec.Struct, array_like=True):
    """A scaled recursion's stored form, less what its stream stores."""

    knots: bytes
    scores: bytes
    below: float
    above: float
    iterate: bytes
    mean: bytes
    offsets: bytes
    deviations: bytes
    weights: bytes


@dataclass(frozen=True, slots=True, eq=False)
class ScaledRecursion:
    """A recursion and the scale that it runs on."""

    scale: LatentScale
    recursion: Recursion

    @classmethod
    def start(cls, pilot: Floats, levels: Floats, replicates: int, schedule: Schedule) -> "ScaledRecursion":
        """Fit the scale, and start the estimate and each replicate at its own weighted pilot quantiles."""
        order = pilot.argsort()
        scale = LatentScale.fit(ordered := pilot[order])
        reach = scale.scores.item(0) - _REACH, scale.scores.item(-1) + _REACH
        start, offsets, weights = _warm_start(
            scale.to_scores(ordered), order, reach, levels, replicates, schedule.seed, schedule.blocked
        )
        recursion = Recursion(
            schedule, levels, len(pilot), start, start.copy(), offsets, offsets.copy(), weights
        )
        return cls(scale, recursion)

    def advance(self, values: Floats) -> None:
        self.recursion.advance(self.scale.to_scores(values))

    def in_units(self, summary: Summary) -> tuple[Floats, Floats, Floats]:
        """The guarded estimate, its errors and the replicates' deviations, in the data's units."""
        recursion = self.recursion
        scores, deviations = _standardised(recursion.mean, recursion.deviations)
        estimate, errors = _scale_up(
            self.scale.to_values(scores), deviations, summary.minimum, summary.maximum
        )
        return clamp_to_ranks(estimate, recursion.levels, summary.table, summary.unit), errors, deviations

    def copy(self) -> "ScaledRecursion":
        return ScaledRecursion(self.scale, self.recursion.copy())

    def to_record(self) -> ScaledRecursionRecord:
        scale, recursion = self.scale, self.recursion
        return ScaledRecursionRecord(
            knots=pack(scale.knots),
            scores=pack(scale.scores),
            below=scale.below,
            above=scale.above,
            iterate=pack(recursion.iterate),
            mean=pack(recursion.mean),
            offsets=pack(recursion.offsets, "<f4"),
            deviations=pack(recursion.deviations, "<f4"),
            weights=pack(recursion.weights),
        )

    @classmethod
    def from_record(
        cls, record: ScaledRecursionRecord, count: int, levels: Floats, replicates: int, schedule: Schedule
    ) -> "ScaledRecursion":
        knots = unpack(record.knots)
        recursion = Recursion(
            schedule,
            levels,
            count,
            iterate=unpack(record.iterate, len(levels)),
            mean=unpack(record.mean, len(levels)),
            offsets=unpack(record.offsets, len(levels), replicates, dtype="<f4"),
            deviations=unpack(record.deviations, len(levels), replicates, dtype="<f4"),
            weights=unpack(record.weights, replicates),
        )
        return cls(
            LatentScale(knots, unpack(record.scores, len(knots)), record.below, record.above), recursion
        )


@compiled
def _standardised(means: Floats, deviations: kernel.Lanes) -> tuple[Floats, Floats]:
    """The rising means with a standard error down and up, and the deviations in standard errors."""
    (levels, replicates), mean = deviations.shape, -math.inf
    scores, out = np.empty((3, levels)), np.empty(deviations.shape)
    for level in range(levels):
        centre = squares = 0.0
        for lane in range(replicates):
            centre += deviations[level, lane]
        for lane in range(replicates):
            out[level, lane] = deviations[level, lane] - centre / replicates
            squares += out[level, lane] ** 2
        mean, spread = max(mean, means[level]), math.sqrt(squares / (replicates - 1))
        scores[0, level], scores[1, level], scores[2, level] = mean, mean - spread, mean + spread
        for lane in range(replicates if spread > 0 else 0):
            out[level, lane] /= spread
    return scores, out


@compiled
def _scale_up(values: Floats, deviations: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """The estimate and its errors, from the values of those scores. `deviations` are scaled in place."""
    estimate, errors, highest = np.empty(len(deviations)), np.empty((2, len(deviations))), -math.inf
    for level in range(len(deviations)):
        value = min(max(values[0, level], least), most)
        down = min(max(value / 2 - min(max(values[1, level], least), most) / 2, 0.0), _HUGE / 2)
        up = min(max(min(max(values[2, level], least), most) / 2 - value / 2, 0.0), _HUGE / 2)
        estimate[level] = highest = max(highest, value)
        errors[0, level], errors[1, level] = 2 * down, 2 * up
        for lane in range(deviations.shape[1]):
            deviations[level, lane] = min(max(deviations[level, lane] * (down + up), -_HUGE), _HUGE)
    return estimate, errors


@compiled
def _warm_start(
    scores: Floats,
    order: Ints,
    reach: tuple[float, float],
    levels: Floats,
    replicates: int,
    seed: int,
    blocked: bool,
) -> tuple[Floats, kernel.Lanes, Floats]:
    """The quantiles of the sorted pilot's `scores`; each replicate's, less those; and each one's weight."""
    for rank, score in enumerate(scores):
        scores[rank] = min(max(score, reach[0]), reach[1])
    length = kernel.block_length(0, blocked)
    multipliers, weights = np.empty((len(order) // length, replicates), np.float32), np.zeros(replicates)
    for block in range(len(multipliers)):
        kernel.draw_multipliers(seed, block * length, multipliers[block])
        for lane in range(replicates):
            weights[lane] += multipliers[block, lane] * length
    start, offsets = np.empty(len(levels)), np.empty((len(levels), replicates), np.float32)
    passed, total = np.empty((len(order), replicates), np.float32), np.zeros(replicates, np.float32)
    for rank, place in enumerate(order):
        block = place // length
        for lane in range(replicates):
            total[lane] += multipliers[block, lane]
            passed[rank, lane] = total[lane]
    # A replicate's rank is the first at which its running weight is enough, which is near the level's own.
    for level in range(len(levels)):
        start[level] = scores[math.ceil(levels[level] * len(order)) - 1]
        for lane in range(replicates):
            needed, rank = math.ceil(levels[level] * weights[lane]), int(levels[level] * (len(order) - 1))
            while rank and passed[rank - 1, lane] >= needed:
                rank -= 1
            while passed[rank, lane] < needed:
                rank += 1
            offsets[level, lane] = scores[rank] - start[level]
    return start, offsets, weights
