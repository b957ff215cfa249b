import numpy as np
import pytest

from benchmarks import alerting
from quantband.alerts.canary import anytime_critical_value, gate
from tests.support.samples import curve_of


def test_a_running_mean_seldom_crosses_the_boundary_at_any_time():
    runs, sizes = 2000, np.arange(1, 2001) * 50
    steps = np.random.default_rng(0).normal(0, np.sqrt(50), (runs, len(sizes)))
    scores = steps.cumsum(axis=1) / np.sqrt(sizes)
    crossed = (scores > [anytime_critical_value(size, 0.05) for size in sizes]).any(axis=1).mean()
    assert 0.02 < crossed <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / runs)
    assert (scores > 1.645).any(axis=1).mean() > 0.3


@pytest.mark.parametrize(
    ("factor", "size", "outcome"),
    [(1, 100_000, "pass"), (0.7, 5000, "pass"), (1.5, 1000, "fail"), (1, 50, "inconclusive")],
)
def test_verdicts(factor, size, outcome):
    baseline, canary = np.random.default_rng(0).lognormal(0, 0.6, (2, size))
    assert gate(curve_of(baseline), curve_of(factor * canary)).outcome == outcome


def test_a_baseline_of_zeros():
    zeros = curve_of(np.zeros(5000))
    assert gate(zeros, zeros).outcome == "pass"
    assert gate(zeros, curve_of(np.ones(500))).outcome == "fail"


def test_an_equal_canary_seldom_fails_however_often_it_is_polled():
    runs = 25
    failed = alerting.canary_verdicts(runs, factor=1.0, tolerance=0.0, polls=40)["fail"]
    assert failed <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / runs)
