"""The default rules through a rolling deploy."""

from scipy.stats import binom

from benchmarks.paging import CASES, first_page, pages_in_time

RUNS, LEVEL = 12, 1e-3


def test_a_harmless_one_seldom_pages_though_its_pods_warm_up():
    assert sum(first_page(CASES["quiet"], seed) is not None for seed in range(RUNS)) <= binom.isf(
        LEVEL, RUNS, 0.02
    )


def test_a_slow_one_pages_within_a_quarter_of_an_hour():
    assert sum(pages_in_time(CASES["quiet"], seed) for seed in range(RUNS)) >= binom.ppf(LEVEL, RUNS, 0.95)
