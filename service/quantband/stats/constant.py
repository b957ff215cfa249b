"""The paper's bootstrap band, which has one width at all levels (its section 5)."""

from typing import TYPE_CHECKING

import numpy as np

from quantband.stats.critical import critical_value
from quantband.stats.errors import NotEnoughData
from quantband.stats.inversion import Edges
from quantband.stats.ranks import rank_interval

if TYPE_CHECKING:
    from quantband.stats.curve import Curve


def constant_edges(curve: "Curve", alpha: float) -> Edges:
    """The estimate ± the 1 − `alpha` quantile of each replicate's largest deviation at any level.

    Like every band, it is widened or opened where the order statistics allow no less.
    """
    critical = critical_value(curve.levels, alpha)
    if curve.deviations is None:
        raise NotEnoughData(
            "not enough data: the constant-width band needs the replicates, which only a live stream of "
            "over 512 values has, at its own levels; use method bootstrap"
        )
    half = np.quantile(np.abs(curve.deviations).max(axis=0), 1 - alpha, method="inverted_cdf")
    lower, upper = rank_interval(curve.summary, curve.levels, curve.effective_counts, critical)
    with np.errstate(over="ignore"):
        return np.minimum(curve.estimate - half, lower), np.maximum(curve.estimate + half, upper)
