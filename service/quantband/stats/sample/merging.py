"""The curve of several samples taken together: windows in a row, or the members of a pool."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import get_args

import numpy as np

from quantband.stats.arrays import Floats
from quantband.stats.errors import NotEnoughData
from quantband.stats.jit import compiled
from quantband.stats.sample.curve import Curve, of_mixture
from quantband.stats.sample.dependence import (
    UNSEEN_CORRELATION,
    Arrangement,
    measure_merged,
)
from quantband.stats.sample.mixture import Mixture, Weighed, mixed
from quantband.stats.sample.ranks import clamp_to_ranks, furthest_score
from quantband.stats.sample.summary import pool

_ARRANGEMENTS = get_args(Arrangement)
_DIFFERENT_SCORE = 5.5
"""The standard errors, in rank, past which a member differs from its pool. Many give chance many tries."""
_DIFFERENT_COUNT = 20_000
"""It must show in a sample of this size. With enough data every small difference would."""


def merge(curves: Sequence[Curve], *, arrangement: Arrangement = "unknown") -> Curve:
    """The curve of disjoint samples taken together, on the levels of the first.

    Estimates and deviations are count-weighted means, and the summaries add. Samples that differ
    give the quantiles of their mixture, and `drifting` unless they are known to be of one time.

    The band allows for dependence between the samples. `arrangement` is "consecutive" for windows of one
    series, in order of time, and "concurrent" for series over the same time. The default allows for both.
    """
    if arrangement not in _ARRANGEMENTS:
        raise ValueError(f"arrangement must be consecutive, concurrent or unknown, but it is {arrangement!r}")
    if not curves:
        raise NotEnoughData("not enough data: there is no sample to merge")
    if len(curves) == 1:
        return curves[0]
    if any(curve.mixture is not None or curve.weight != curves[0].weight for curve in curves):
        return _merged_mixtures(curves, arrangement)
    levels = curves[0].levels
    parts = [curve.at(levels) for curve in curves]
    summary = pool([part.summary for part in parts])
    count = summary.count
    shares = [part.count / count for part in parts]
    estimates, errors = np.array([p.estimate for p in parts]), np.array([p.errors for p in parts])
    mean, errors = _weighted(np.array(shares), estimates, errors)
    estimate = clamp_to_ranks(mean, levels, summary.table, summary.unit)
    autocorrelation = sum(share * part.autocorrelation for share, part in zip(shares, parts, strict=True))
    measured = [(part.dependence, part.summary) for part in parts]
    dependence, drifting = measure_merged(measured, summary, autocorrelation, arrangement)
    whole = Curve(
        levels,
        estimate,
        errors,
        blocks=1 / sum(share**2 / part.blocks for share, part in zip(shares, parts, strict=True)),
        autocorrelation=autocorrelation,
        summary=summary,
        drifting=drifting or _parts_drift(parts, arrangement),
        deviations=_merged_deviations(parts, shares),
        dependence=dependence,
        weight=curves[0].weight,
    )
    if whole.drifting or arrangement != "unknown" or not _differ(parts, whole):
        return whole
    return replace(whole, drifting=True)


@compiled
def _weighted(shares: Floats, estimates: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The mean of independent samples' estimates, and its errors."""
    mean, error = np.zeros(estimates.shape[1]), np.zeros((2, estimates.shape[1]))
    for part, share in enumerate(shares):
        for level in range(len(mean)):
            mean[level] += share * estimates[part, level]
            for side in range(2):
                error[side, level] = math.hypot(error[side, level], share * errors[part, side, level])
    return mean, error


def _merged_mixtures(curves: Sequence[Curve], arrangement: Arrangement) -> Curve:
    """The counts are added first, and one curve is drawn through them."""
    parts = [curve.mixture or Mixture(Weighed(curve.summary, curve.weight)) for curve in curves]
    whole = mixed(parts)
    autocorrelation = sum(curve.count * curve.autocorrelation for curve in curves) / whole.summary.count
    # Thresholds on the edges have exact counts.
    dependence, drifting = measure_merged(
        [(curve.dependence, part.received) for curve, part in zip(curves, parts, strict=True)],
        whole.highest if whole.histograms else whole.summary,
        UNSEEN_CORRELATION if whole.histograms else autocorrelation,
        arrangement,
    )
    drifting = drifting or _parts_drift(curves, arrangement)
    return of_mixture(whole, curves[0].levels, dependence, drifting, autocorrelation)


def _parts_drift(parts: Sequence[Curve], arrangement: Arrangement) -> bool:
    """Some steady parts look drifting by chance. In a row, the whole shows a real change by itself."""
    if not any(part.drifting for part in parts):
        return False
    flagged = sum(part.count for part in parts if part.drifting) / sum(part.count for part in parts)
    return flagged >= 0.25 if arrangement == "concurrent" else flagged > 0.5


def _differ(members: Sequence[Curve], whole: Curve) -> bool:
    """Whether a member of a pool is far from it, leaving aside what ties would make of a near miss."""
    # A short sample may happen to show little of the dependence that the others do.
    worths, counts = np.array([m.effective_counts for m in members]), np.array([[m.count] for m in members])
    usual = np.quantile(worths / counts, 0.25, axis=0)
    worths = np.minimum(np.minimum(worths, usual * counts), _DIFFERENT_COUNT)
    return any(
        furthest_score(member.summary.table, member.summary.unit, whole.levels, worth, whole.estimate)
        > _DIFFERENT_SCORE
        for member, worth in zip(members, worths, strict=True)
    )


def _merged_deviations(parts: Sequence[Curve], shares: Sequence[float]) -> Floats | None:
    """The weighted sum over the parts that have replicates, of as many as they all have."""
    terms = [share * p.deviations for share, p in zip(shares, parts, strict=True) if p.deviations is not None]
    if not terms:
        return None
    fewest = min(term.shape[1] for term in terms)
    return reduce(np.add, [term[:, :fewest] for term in terms])
