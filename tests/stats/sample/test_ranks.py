"""The pieces of a band, each against SciPy or a simulation."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.processes import autoregressive
from quantband.stats.arrays import DEFAULT_LEVELS
from quantband.stats.critical import critical_value, exceedance
from quantband.stats.sample.knots import values_at
from quantband.stats.sample.lag_one import lag_one_effects, rank_autocorrelation
from quantband.stats.sample.latent import LatentScale
from quantband.stats.sample.ranks import rank_interval
from quantband.stats.sample.summary import CAPACITY, Summary, pool

LEVELS = np.array(DEFAULT_LEVELS)


def summary_of(values):
    summary = Summary()
    for first in range(0, len(values), 512):
        summary = summary.add(np.sort(values[first : first + 512]))
    return summary


@pytest.mark.parametrize("critical", [0.5, 1.96, 2.8, 6.0])
@pytest.mark.parametrize("size", [1, 7, 60, 500])
def test_the_rank_interval_is_the_exact_binomial_one(size, critical):
    lower, upper = rank_interval(
        summary_of(np.arange(1.0, size + 1)), LEVELS, np.full(10, float(size)), critical
    )
    ranks = np.arange(size + 1)[:, None]
    low = (stats.binom.cdf(ranks, size, LEVELS) <= stats.norm.sf(critical)).sum(axis=0)
    high = size + 1 - (stats.binom.cdf(ranks, size, 1 - LEVELS) <= stats.norm.sf(critical)).sum(axis=0)
    np.testing.assert_array_equal(lower, np.where(low > 0, low, -np.inf))
    np.testing.assert_array_equal(upper, np.where(high <= size, high, np.inf))


@pytest.mark.parametrize("sides", [1, 2])
def test_the_critical_value_is_safe_and_close_for_the_bridge(sides):
    runs = 200_000
    covariance = np.minimum.outer(LEVELS, LEVELS) - np.outer(LEVELS, LEVELS)
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(10), covariance, runs)
    scores = errors / np.sqrt(np.diag(covariance))
    critical = critical_value(LEVELS, 0.05, sides)
    missed = ((np.abs(scores) if sides == 2 else scores).max(axis=1) > critical).mean()
    assert 0.046 < missed < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
    assert exceedance(critical, LEVELS, sides) == pytest.approx(0.05)


def test_effective_counts_match_the_variance_of_an_autoregressive_count():
    rng, size, runs = np.random.default_rng(0), 1000, 2000
    paths = np.array([autoregressive(rng, size, 0.8) for _ in range(runs)])
    levels = np.array([0.5, 0.95])
    variances = (paths[:, :, None] <= stats.norm.ppf(levels)).mean(axis=1).var(axis=0)
    measured = np.mean([rank_autocorrelation(np.sort(path), np.argsort(path)) for path in paths])
    expected = levels * (1 - levels) / variances
    np.testing.assert_allclose(
        size / lag_one_effects(levels, size, measured), expected, rtol=3 * np.sqrt(2 / runs)
    )


def test_the_summary_is_exact_while_the_distinct_values_fit():
    values = np.random.default_rng(0).choice(np.random.default_rng(1).normal(size=CAPACITY), 50_000)
    for summary in (summary_of(values), pool([summary_of(part) for part in np.split(values, 5)])):
        np.testing.assert_array_equal(summary.order_statistics(np.arange(1.0, 50_001)), np.sort(values))


def test_the_summary_keeps_repeated_values_among_many_others():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(200_000) < 0.05, np.pi, rng.lognormal(size=200_000))
    summary = summary_of(values)
    assert summary.table.shape[1] <= CAPACITY
    np.testing.assert_allclose(
        summary.shares([np.pi]), [[np.mean(values < np.pi)], [np.mean(values <= np.pi)]]
    )


def test_interpolated_edges_round_outward_to_the_data_s_decimals():
    summary = summary_of(np.random.default_rng(0).lognormal(size=100_000).round(3))
    ranks = np.linspace(1, 100_000, 200).round()
    down, up = (values_at(summary.table, ranks - 0.5, summary.unit, toward) for toward in (-1, 1))
    assert summary.decimals == 3
    assert set((up - down).round(9)) == {0, 0.001}
    np.testing.assert_array_equal(down, down.round(3))


@pytest.mark.parametrize(
    "pilot", [np.zeros(512), np.full(512, -7.0), np.repeat([1.0, 2.0], 256), np.geomspace(1e-3, 1e9, 512)]
)
def test_the_latent_scale_rises_and_inverts(pilot):
    scale, values = LatentScale.fit(pilot), np.array([-1e30, -8, -7, 0, 0.5, 1, 1.5, 1e4, 1e12])
    scores = scale.to_scores(values)
    assert (np.diff(scores) > 0).all()
    np.testing.assert_allclose(scale.to_values(scores), values, rtol=1e-9, atol=1e-12)


def test_a_long_steady_stream_keeps_its_knots():
    rng = np.random.default_rng(0)
    short = summary_of(rng.normal(size=1_000_000))
    long = later = Summary(short.table * [[1], [1000], [1000]], decimals=None)
    for chunk in np.sort(rng.normal(size=(1000, 512))):
        later = later.add(chunk)
    # Each knot that is dropped and made again swaps exact counts for a guess.
    assert np.isin(long.table[0], later.table[0]).all()
