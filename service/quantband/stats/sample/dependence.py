"""How much less a sample is worth than an independent one. Every band gets that from here."""

from collections.abc import Sequence
from functools import reduce
from typing import Literal

import msgspec
import numpy as np
from scipy.special import ndtri

from quantband.stats.arrays import Floats, Ints
from quantband.stats.codec import pack, unpack
from quantband.stats.jit import compiled
from quantband.stats.sample.blocks import (
    GRID,
    Blocks,
    BlocksRecord,
    interpolated,
    one_after_another,
    shares_of,
    side_by_side,
    total_of,
)
from quantband.stats.sample.drift import find_change
from quantband.stats.sample.knots import shares_at
from quantband.stats.sample.lag_one import lag_one_effects
from quantband.stats.sample.spectrum import SCORES, design_effects
from quantband.stats.sample.summary import Summary

Arrangement = Literal["unknown", "consecutive", "concurrent"]
"""How samples lie in time: one after another, as windows do, or side by side, as the members of a pool."""

UNSEEN_CORRELATION = 1.0
"""A histogram hides the order of its values, so their lag-one correlation rules out no long memory."""
_INDEPENDENT = np.ones(len(GRID))
_FEWEST = 16
"""No sample is discounted to fewer values than this, which is enough to bound a median."""
_SURE_CHANGE = 500.0
"""A change's score that the clumps of a steady stream do not reach."""


class DependenceRecord(msgspec.Struct, array_like=True):
    blocks: BlocksRecord
    effects: bytes
    """Empty if all are 1."""
    known: float | None = None


class Dependence(msgspec.Struct, frozen=True, eq=False):
    """The default is that of a sample of which nothing was measured."""

    blocks: Blocks = Blocks()
    effects: Floats = _INDEPENDENT
    """The design effect at each level of `GRID`."""
    weighting: Floats | None = None
    """What uneven weights multiply that by. It is not stored, as the weights give it again."""
    known: float = 1.0
    """The least design effect at any level, as the series' past has shown it."""

    @property
    def is_measurable(self) -> bool:
        """Whether the blocks showed any."""
        return self.effects is not _INDEPENDENT and max(self.effects.tolist()) > 1

    def at(self, levels: Floats, count: int, autocorrelation: float) -> Floats:
        """The design effect at any levels: how many of the sample's values are worth one independent one."""
        effects = self._in_time(levels, count, autocorrelation)
        effects = effects if self.known == 1 else np.maximum(effects, min(self.known, count))
        return effects if self.weighting is None else effects * _between(levels, self.weighting)

    def effective_counts(self, levels: Floats, count: int, autocorrelation: float) -> Floats:
        """At each level, the size of an independent sample that would pin the quantile as well."""
        counts = np.maximum(count / self._in_time(levels, count, autocorrelation), min(count, _FEWEST))
        counts = counts if self.known == 1 else np.minimum(counts, max(count / self.known, 1))
        return counts if self.weighting is None else np.maximum(counts / _between(levels, self.weighting), 1)

    def _in_time(self, levels: Floats, count: int, autocorrelation: float) -> Floats:
        effects = lag_one_effects(levels, count, autocorrelation)
        return np.maximum(effects, _between(levels, self.effects)) if self.is_measurable else effects

    def to_record(self, most_blocks: int) -> DependenceRecord:
        effects = pack(self.effects, "<f4") if self.is_measurable else b""
        return DependenceRecord(
            self.blocks.coarsened(most_blocks).to_record(), effects, None if self.known == 1 else self.known
        )

    @classmethod
    def from_record(cls, record: DependenceRecord) -> "Dependence":
        """Raises ValueError if the parts do not fit together."""
        blocks = Blocks.from_record(record.blocks)
        effects = (
            unpack(record.effects, len(GRID), dtype="<f4").astype(np.float64)
            if record.effects
            else _INDEPENDENT
        )
        return cls(blocks, effects, known=record.known or 1.0)


def _between(levels: Floats, effects: Floats) -> Floats:
    return np.exp(np.interp(ndtri(levels), SCORES, np.log(effects)))


def measure(blocks: Blocks, autocorrelation: float | None) -> tuple[Dependence, bool]:
    """The dependence that a sample's blocks show, and whether the sample is drifting.

    One clear step or burst is not counted as dependence, which would hide just what a reader looks for.
    The band is then for the mixture that was seen.
    """
    effects = design_effects(blocks, autocorrelation)
    if effects is None:
        return Dependence(blocks), False
    change = find_change(blocks)
    if change and change.rest:
        rest = design_effects(change.rest, autocorrelation)
        effects = rest if rest is None or change.score > _SURE_CHANGE else effects
    if effects is None:
        return Dependence(blocks), change is not None
    # Rounded as they are stored, so that a stored curve has the band of the live one.
    return Dependence(blocks, effects.astype(np.float32).astype(np.float64)), change is not None


def measure_merged(
    parts: Sequence[tuple[Dependence, Summary]],
    whole: Summary,
    autocorrelation: float,
    arrangement: Arrangement,
) -> tuple[Dependence, bool]:
    """`measure` for samples taken together. An unknown arrangement gets the larger effects of the two."""
    thresholds = whole.quantiles(GRID)
    tables = [
        Blocks(*_at_thresholds(own.blocks.sizes, own.blocks.counts, summary.table, thresholds))
        for own, summary in parts
    ]
    readings = []
    if arrangement != "concurrent":
        readings.append(measure(one_after_another(tables), autocorrelation))
    if arrangement != "consecutive":
        readings.append(measure(side_by_side(tables), None))
    effects = [dependence.effects for dependence, _ in readings]
    # A stored part has fewer blocks than its own effects were measured on.
    counts = [summary.count for _, summary in parts]
    measured = sum(count for (own, _), count in zip(parts, counts, strict=True) if own.is_measurable)
    if 2 * measured > sum(counts):
        effects.append(_weighted_medians(np.array([own.effects for own, _ in parts]), np.array(counts)))
    known = 1 + sum((own.known - 1) * count for (own, _), count in zip(parts, counts, strict=True)) / sum(
        counts
    )
    dependence = Dependence(readings[0][0].blocks, reduce(np.maximum, effects), known=known)
    return dependence, any(drifts for _, drifts in readings)


def _weighted_medians(table: Floats, weights: Ints) -> Floats:
    """Of each column, the least entry that has half the weight at or below it."""
    order, columns = table.argsort(axis=0), np.arange(table.shape[1])
    reached = (2 * weights[order].cumsum(axis=0) >= weights.sum()).argmax(axis=0)
    medians: Floats = table[order[reached, columns], columns]
    return medians


@compiled
def _at_thresholds(sizes: Floats, counts: Floats, table: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    """A sample whose blocks are not all known, as one stored in format 1, is a single block."""
    shares, count = shares_at(table, thresholds), table[2, -1]
    if int(total_of(sizes)) == count:
        return sizes, interpolated(sizes, counts, shares_of(sizes, counts), shares)
    sizes, counts = np.empty(1), np.empty((1, len(shares)))
    sizes[0] = count
    for column, share in enumerate(shares):
        counts[0, column] = count * share
    return sizes, counts
