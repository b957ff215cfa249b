"""What a rule makes of one window, given those before it."""

from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from quantband.alerts.rules import Rule
from quantband.series.report import clump_notes, finite
from quantband.stats.arrays import Floats
from quantband.stats.sample.curve import Curve


class Finding(msgspec.Struct, frozen=True):
    """The evidence at the level that departs most. An open side of a band is None."""

    level: float | None
    """None for a rule on something else than quantiles, whose numbers are then of that."""
    estimate: float
    lower: float | None
    upper: float | None
    """The edges of the 95% band."""
    expected: float
    """The SLO's limit, or the centre of the baseline."""
    statistic: float
    p_value: float
    """Against the hypothesis that no level is beyond its limit, or beyond the baseline's tolerance."""
    count: int
    note: str = ""
    """What else the reader should know, as a sentence. With no level, it tells the whole finding."""
    members: tuple[str, ...] = ()
    """A pool's worst members, the worst first."""
    note_leads: bool = False
    """Whether it is the note that has the numbers which made it fire, and not the quantile."""
    unit: str | None = None
    """That of a quantile, if it is known."""


@dataclass(frozen=True, slots=True)
class Expectation:
    """What a rule allows at each of its levels. A side that it does not watch is open.

    For an SLO that is the limit. For a baseline it is the band that one window like this must leave.
    """

    levels: tuple[float | None, ...]
    expected: Floats
    lower: Floats
    upper: Floats


class Verdict(msgspec.Struct, frozen=True):
    breach: bool
    began: float
    """The start of the first window that the evidence rests on."""
    calm: float
    """How much the window counts toward `clear_after`: from 0, which starts the count again, to 1."""
    recovery: float
    """Its evidence that an alert's violation is over: a log likelihood ratio, which adds up."""
    worst: int
    """The index of the level that departs most."""
    statistic: float
    p_value: float
    expectation: Callable[[], Expectation]
    finding: Callable[[], Finding]
    """Both are worked out only if they are asked for."""


ASSUMED_UNIT = (
    "The values have no known unit of time, and were taken to be in milliseconds. "
    "If they are not, set unit in their profile."
)


def in_unit_of(rule: Rule, finding: Finding) -> Finding:
    """With the unit of the rule's series, or else the warning that the rule assumes one."""
    note = f"{finding.note} {ASSUMED_UNIT}".strip() if rule.assumes_unit else finding.note
    return msgspec.structs.replace(finding, note=note, unit=rule.unit)


def finding_in(
    curve: Curve, at: int, expected: float, statistic: float, p_value: float, note: str = ""
) -> Finding:
    """The evidence in a curve that is at the rule's levels."""
    bands = curve.bands()
    edges = finite(bands.lower[at]), finite(bands.upper[at])
    level, estimate = float(bands.levels[at]), float(bands.estimate[at])
    note = " ".join([note, *clump_notes(bands, at)]).strip()
    return Finding(level, estimate, *edges, float(expected), statistic, p_value, bands.count, note)
