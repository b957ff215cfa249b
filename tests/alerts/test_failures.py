"""The rule on failures, and the band of a failed share."""

import numpy as np
import pytest
from scipy.stats import binom, poisson

from benchmarks.failures import KINDS, covers, false_pages, independent, rise, spells
from quantband.alerts.report import summary
from quantband.alerts.rules import RuleSet
from quantband.fold.backtest import backtest
from quantband.series.profile import Profile

LEVEL = 1e-3
"""The chance that a test fails though the rule is as good as it claims."""


@pytest.mark.parametrize("usual", ["independent", "spells of 5 requests", "spells of 30 s"])
def test_a_rise_to_a_tenth_pages_within_two_windows(usual):
    assert sum(rise(seed, KINDS[usual], 12) for seed in range(60)) >= binom.ppf(LEVEL, 60, 0.95)


@pytest.mark.parametrize("usual", KINDS)
def test_spells_and_quiet_nights_seldom_page(usual):
    assert sum(false_pages(seed, KINDS[usual], 1) for seed in range(12)) <= poisson.isf(LEVEL, 12 * 0.02)


@pytest.mark.parametrize(
    ("kind", "share"), [(independent(0.02), 0.02), (spells(0.02, 20), 0.02), (spells(0.2, 5), 0.2)]
)
def test_the_band_covers(kind, share):
    assert sum(covers(seed, kind, share, 12, 0)[0] for seed in range(200)) >= binom.ppf(LEVEL, 200, 0.95)


def outage(failing):
    """Three hours, in the second of which a share of the requests fails at once."""
    rng, times = np.random.default_rng(0), np.arange(3 * 3600.0)
    failed = rng.random(len(times)) < np.where(times // 3600 == 1, failing, 0.001)
    return times, np.where(failed, 2.0, rng.lognormal(4.6, 0.5, len(times))), failed


@pytest.mark.parametrize("failing", [0.2, 1.0])
@pytest.mark.parametrize("told", ["by flags", "by a status", "by a label that only failures have"])
def test_an_outage_pages_once_as_failures_and_ends_when_they_do(told, failing):
    times, values, failed = outage(failing)
    good, bad = (
        ('pay{code="200"}', 'pay{code="503"}')
        if told == "by a status"
        else ("pay", 'pay{error.type="Timeout"}')
    )
    series = {good: (times[~failed], values[~failed]), bad: (times[failed], values[failed])}
    events = backtest(
        {"pay": (times, values, failed)} if told == "by flags" else series, RuleSet(), lambda _: Profile()
    )
    assert [(e.series, e.alert.rule, e.reason) for e in events] == [
        ("pay", "failures", own) for own in ("violation", "recovered")
    ]
    assert 3600 < events[0].at <= 4200
    assert 7200 < events[1].at <= 8400
    assert "requests failed within" in summary(events[0].alert)
