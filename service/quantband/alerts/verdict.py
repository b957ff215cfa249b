"""What a rule makes of one sample."""

from dataclasses import dataclass

import msgspec

from quantband.stats.arrays import Floats


class Finding(msgspec.Struct, frozen=True):
    """The evidence at the level that departs most. An open side of a band is None."""

    level: float
    estimate: float
    lower: float | None
    upper: float | None
    """The edges of the sample's 95% band."""
    expected: float
    """The SLO's limit, or the centre of the baseline."""
    statistic: float
    p_value: float
    """Against the hypothesis that no level is beyond its limit, or beyond the baseline's tolerance."""
    count: int


@dataclass(frozen=True, slots=True)
class Expectation:
    """What a rule allows at each of its levels. A side that it does not watch is open.

    For an SLO that is the limit, which a sample's whole band must pass. For a baseline it is the band that
    the estimate of a sample like this one must leave.
    """

    expected: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, slots=True)
class Verdict:
    breach: bool
    calm: float
    """How much the sample counts toward resolving an alert: from 0, which starts the count again, to 1."""
    worst: int
    """The index of the level that departs most."""
    statistic: float
    p_value: float
    expectation: Expectation
