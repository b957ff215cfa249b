"""A quantile curve with its simultaneous confidence band: the answer that everything else reads."""

from dataclasses import dataclass

from quantband.stats.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Bands:
    """With probability 1 − `alpha`, the true quantile lies in [`lower`, `upper`] at all `levels` at once.

    A side that the sample cannot bound is −inf or +inf.
    """

    levels: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    count: int
    alpha: float
    method: str
    drifting: bool = False
    """The distribution changed within the sample, so the curve describes a mixture."""
