import numpy as np
import pytest

from benchmarks import gates
from quantband import merge
from quantband.gates.canary import anytime_critical_value, gate
from tests.support.samples import curve_of, most_errors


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


@pytest.mark.parametrize(
    "case",
    [{}, {"process": gates.QUEUE, "pods": (2, 2), "spread": 0.05}, {"pods": (3, 2), "spread": 0.1}],
    ids=["one pod", "queues", "pods that differ"],
)
def test_an_equal_canary_seldom_fails_however_often_it_is_polled(case):
    runs = 20
    assert gates.canary_verdicts(runs, polls=8, step=1000, **case)["fail"] * runs <= most_errors(runs)


def pooled(baseline, canary, **options):
    """The verdicts with and without regard to the pods, each of which has a factor."""
    rng = np.random.default_rng(0)
    pods = [[curve_of(f * rng.lognormal(0, 0.3, 20_000)) for f in side] for side in (baseline, canary)]
    pools = [merge(side, arrangement="concurrent") for side in pods]
    return gate(*pools, pods=pods, **options).outcome, gate(*pools, **options).outcome


def test_a_difference_that_the_draw_of_pods_explains_neither_fails_nor_passes():
    assert pooled([0.9, 1, 1.1], [1, 1.1, 1.2], tolerance=0.0) == ("inconclusive", "fail")
    assert pooled([0.8, 1, 1.2], [0.8, 1, 1.2]) == ("inconclusive", "pass")


def test_pods_that_agree_pass_and_a_doubling_fails_with_three_pods_in_all():
    assert pooled([1, 1.01, 0.99], [1, 1.01, 0.99])[0] == "pass"
    assert pooled([0.95, 1.05], [2])[0] == "fail"
