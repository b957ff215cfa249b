"""A snapshot of a sample's quantiles and their uncertainty, and the one path from there to a band."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from quantband.stats.arrays import Floats, as_levels, stored_levels
from quantband.stats.bands import Bands
from quantband.stats.claims import Claim, CurveTest, as_null
from quantband.stats.codec import pack, seal, unpack, unsealed
from quantband.stats.critical import critical_value, exceedance
from quantband.stats.errors import NotEnoughData
from quantband.stats.inversion import Edges, count_sides
from quantband.stats.paper.constant_width import half_width
from quantband.stats.sample.blocks import MOST_BLOCKS
from quantband.stats.sample.density import bridge_errors
from quantband.stats.sample.dependence import (
    Dependence,
    DependenceRecord,
)
from quantband.stats.sample.mixture import OPEN, Mixture, MixtureRecord
from quantband.stats.sample.ranks import rank_interval, studentized_band
from quantband.stats.sample.summary import CAPACITY, Summary, SummaryRecord

METHODS = ("bootstrap", "bridge")

_TAG, MIXED_TAG = b"QBCV", b"QBMC"
STORED_KNOTS, STORED_BLOCKS = 128, 16


@dataclass(frozen=True, eq=False)
class Curve:
    """What a sample says about its quantiles. Take one from `QuantileStream.curve` or `merge`."""

    levels: Floats
    estimate: Floats
    errors: Floats
    """The bootstrap's standard errors, in the data's units: a row downward and a row upward.

    Zero for a sample that is still within its pilot."""
    blocks: float
    """The effective number of bootstrap blocks behind `errors`."""
    autocorrelation: float
    summary: Summary
    drifting: bool = False
    deviations: Floats | None = None
    """Each replicate's departure from the estimate, by level and replicate, in the data's units.

    None within the pilot, at other levels than the stream's own, and after `to_bytes`."""
    dependence: Dependence = field(default_factory=Dependence)
    weight: float = 1.0
    """The requests that each value stands for, unless there is a `mixture`."""
    mixture: Mixture | None = None
    """Of a sample with histograms or uneven weights in it. Its `summary` is then drawn from this."""

    @property
    def count(self) -> int:
        return self.summary.count

    @property
    def requests(self) -> float:
        """What its values stand for."""
        if self.mixture is None:
            return self.count * self.weight
        raw = self.mixture.values.requests if self.mixture.values else 0.0
        return raw + sum(own.count * own.weight for own in self.mixture.histograms)

    @property
    def is_rounded(self) -> bool:
        """Whether some values are known only by their bucket. Between edges, `summary` is then a guess."""
        return self.mixture is not None and bool(self.mixture.histograms)

    def share_bounds(self, values: Floats) -> Edges:
        """The least and the most that the sample's share at or under each value can be."""
        if self.mixture is None or not self.is_rounded:
            upto = self.summary.shares(values)[1]
            return upto, upto
        least, most = self.mixture.highest.shares(values)[1], self.mixture.lowest.shares(values)[0]
        if self.mixture.values:
            # A raw value that equals one of these is at or under it, but a bucket that starts there is not.
            under, upto = self.summary.shares(values)
            most = np.minimum(most + np.maximum(upto - under, 0), 1)
        return least, np.maximum(least, most)

    @cached_property
    def effective_counts(self) -> Floats:
        """What the sample is worth, in independent values, at each level."""
        return self.dependence.effective_counts(self.levels, self.count, self.autocorrelation)

    def bands(self, alpha: float = 0.05, method: str = "bootstrap") -> Bands:
        """The band that holds the true curve at all levels at once, with probability 1 − `alpha`.

        `method` is "bootstrap", "bridge", or "constant" for the paper's band of one width at all levels.
        """
        if method == "constant":
            lower, upper = self._constant_edges(alpha)
        else:
            lower, upper = self.edges(critical_value(self.levels, alpha), method)
        return _bands(self, lower, upper, alpha, method)

    def test(
        self,
        values: ArrayLike,
        *,
        levels: ArrayLike | None = None,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        method: str = "bootstrap",
    ) -> CurveTest:
        """Test that the true quantiles are `values`: one for each of `levels`, by default the curve's own.

        `alternative="greater"` asks whether some quantile is above its value, as when an SLO is broken,
        and "less" whether one is below. Raises NotEnoughData if the band is open on every tested side.
        """
        curve, sides = self if levels is None else self.at(levels), count_sides(alternative)
        claim = claim_on(curve, as_null(values, curve.levels), alternative, method)
        tail = partial(exceedance, levels=curve.levels, sides=sides)
        return claim.test(tail, critical_value(curve.levels, alpha, sides), alpha)

    def edges(self, critical: float, method: str = "bootstrap") -> tuple[Floats, Floats]:
        """The lower and upper edge, each of which misses at a level with chance Φ(−`critical`).

        Both rise with the level, enclose the estimate, and only move outward as `critical` grows. Those of
        histograms are rounded outward to the buckets' edges.
        """
        counts, errors = self.effective_counts, np.ascontiguousarray(self._errors(method))
        if self.mixture is None or not self.is_rounded:
            return studentized_band(self.summary, self.levels, counts, critical, self.estimate, errors)
        lower = rank_interval(self.mixture.lowest, self.levels, counts, critical)[0]
        upper = rank_interval(self.mixture.highest, self.levels, counts, critical)[1]
        lower = np.minimum(np.where(lower > -OPEN, lower, -np.inf), self.estimate)
        upper = np.maximum(np.where(upper < OPEN, upper, np.inf), self.estimate)
        return np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1].copy()

    def _constant_edges(self, alpha: float) -> Edges:
        """The paper's band. Like any other, it is widened or opened where the order statistics ask for it."""
        critical = critical_value(self.levels, alpha)
        if self.mixture is not None:
            raise NotEnoughData(
                "not enough data: the constant-width band needs raw values that were sampled evenly, and not "
                f"{'histograms' if self.is_rounded else 'several sampling rates'}; use method bootstrap"
            )
        if self.deviations is None:
            raise NotEnoughData(
                "not enough data: the constant-width band needs the replicates, which only a live stream of "
                "over 512 values has, at its own levels; use method bootstrap"
            )
        half = half_width(self.deviations, alpha)
        lower, upper = rank_interval(self.summary, self.levels, self.effective_counts, critical)
        with np.errstate(over="ignore"):
            return np.minimum(self.estimate - half, lower), np.maximum(self.estimate + half, upper)

    def _errors(self, method: str) -> Floats:
        if method == "bootstrap":
            return self.errors
        if method == "bridge":
            return np.array([bridge_errors(self.summary, self.levels, self.effective_counts)] * 2)
        raise ValueError(f"method must be {' or '.join(METHODS)}, but it is {method!r}")

    def at(self, levels: ArrayLike) -> "Curve":
        """The same sample at other levels.

        Off the stream's grid the estimate is the summary's quantile, and the bootstrap's error is
        carried over from the neighbouring levels, as a multiple of the error under independence.
        """
        if levels is self.levels:
            return self
        wanted = as_levels(levels)
        if np.array_equal(wanted, self.levels):
            return self
        index = np.minimum(np.searchsorted(self.levels, wanted), len(self.levels) - 1)
        known = self.levels[index] == wanted
        if known.all():
            deviations = None if self.deviations is None else self.deviations[index]
            estimate, errors = self.estimate[index], self.errors[:, index]
            return replace(self, levels=wanted, estimate=estimate, errors=errors, deviations=deviations)
        fences = np.concatenate([[-np.inf], self.estimate, [np.inf]])
        slot = np.searchsorted(self.levels, wanted)
        between = np.clip(self.summary.quantiles(wanted), fences[slot], fences[slot + 1])
        return replace(
            self,
            levels=wanted,
            estimate=np.where(known, self.estimate[index], between),
            errors=np.where(known, self.errors[:, index], self._errors_between(wanted)),
            deviations=None,
        )

    def _errors_between(self, wanted: Floats) -> Floats:
        grid, off = (
            bridge_errors(self.summary, at, np.full(len(at), self.count)) for at in (self.levels, wanted)
        )
        usable = grid > 0
        if not usable.any():
            return np.zeros_like(wanted)
        with np.errstate(over="ignore"):
            ratios = np.minimum((self.errors / 2).sum(axis=0)[usable] / grid[usable], 1e6)
            errors: Floats = off * np.interp(ndtri(wanted), ndtri(self.levels[usable]), ratios)
        return np.minimum(errors, np.finfo(np.float64).max)

    def to_bytes(self, *, thin: bool = True) -> bytes:
        """A form without the replicates. With a `thin` summary it is about 2 KiB at the default levels."""
        dependence = self.dependence.to_record(STORED_BLOCKS if thin else MOST_BLOCKS)
        if self.mixture is not None:
            mixture = self.mixture.to_record(STORED_KNOTS if thin else 4 * CAPACITY, self.levels)
            parts = pack(self.levels), self.autocorrelation, self.drifting, dependence, mixture
            return seal(MIXED_TAG, _MixedRecord(*parts))
        summary = self.summary.thinned(STORED_KNOTS, self.levels) if thin else self.summary
        record = _CurveRecord(
            levels=pack(self.levels),
            estimate=pack(self.estimate),
            errors=pack(self.errors),
            blocks=self.blocks,
            autocorrelation=self.autocorrelation,
            drifting=self.drifting,
            summary=summary.to_record(),
            dependence=dependence,
            weight=None if self.weight == 1 else self.weight,
        )
        return seal(_TAG, record)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Curve":
        """Raises UnreadableState if `data` is damaged or of a newer format."""
        if data.startswith(MIXED_TAG):
            with unsealed(MIXED_TAG, data, _MixedRecord, "curve") as own:
                mixture, dependence = Mixture.from_record(own.mixture), Dependence.from_record(own.dependence)
                if not (mixture.values or mixture.histograms):
                    raise ValueError("it is empty")
                return of_mixture(
                    mixture, stored_levels(own.levels), dependence, own.drifting, own.autocorrelation
                )
        with unsealed(_TAG, data, _CurveRecord, "curve") as record:
            levels, summary = stored_levels(record.levels), Summary.from_record(record.summary)
            if summary.count == 0:
                raise ValueError("it is empty")
            return cls(
                levels,
                unpack(record.estimate, len(levels)),
                unpack(record.errors, 2, len(levels)),
                record.blocks,
                record.autocorrelation,
                summary,
                record.drifting,
                dependence=Dependence.from_record(record.dependence) if record.dependence else Dependence(),
                weight=record.weight or 1.0,
            )


ONE_VALUE = Curve(
    as_levels([0.5]), np.ones(1), np.zeros((2, 1)), 1.0, 0.0, Summary(np.array([[1.0], [0.0], [1.0]]))
)


class _CurveRecord(msgspec.Struct, array_like=True):
    levels: bytes
    estimate: bytes
    errors: bytes
    blocks: float
    autocorrelation: float
    drifting: bool
    summary: SummaryRecord
    dependence: DependenceRecord | None = None
    weight: float | None = None


class _MixedRecord(msgspec.Struct, array_like=True):
    levels: bytes
    autocorrelation: float
    drifting: bool
    dependence: DependenceRecord
    mixture: MixtureRecord


def of_mixture(
    mixture: Mixture, levels: Floats, dependence: Dependence, drifting: bool, autocorrelation: float = 0.0
) -> Curve:
    """It has no replicates, so its band is that of the order statistics."""
    summary = mixture.summary
    return Curve(
        levels,
        summary.quantiles(levels),
        np.zeros((2, len(levels))),
        float(summary.count),
        autocorrelation,
        summary,
        drifting,
        dependence=Dependence(dependence.blocks, dependence.effects, mixture.weighting, dependence.known),
        mixture=mixture,
    )


def claim_on(curve: Curve, values: Floats, alternative: str, method: str) -> Claim:
    """Null `values`, to be judged by the curve's own bands."""
    point = _bands(curve, curve.estimate, curve.estimate, 1.0, method)
    if curve.mixture is None or not curve.is_rounded:
        return Claim(point, values, partial(curve.edges, method=method), alternative)
    raw = curve.mixture.values
    is_untied = np.equal(*raw.received.shares(np.nan_to_num(values))) if raw else True

    def edges(critical: float) -> Edges:
        """A bucket's values are over its lower edge, so a limit on that edge is exceeded."""
        lower, upper = curve.edges(critical, method)
        is_on_edge = np.isclose(lower, values, rtol=1e-9, atol=0) & (lower != 0)
        return np.where(is_on_edge & is_untied, np.nextafter(values, np.inf), lower), upper

    return Claim(point, values, edges, alternative)


def _bands(curve: Curve, lower: Floats, upper: Floats, alpha: float, method: str) -> Bands:
    estimate, worth = curve.estimate.copy(), curve.effective_counts.copy()
    return Bands(curve.levels, estimate, lower, upper, curve.count, alpha, method, curve.drifting, worth)
