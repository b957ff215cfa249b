import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from benchmarks.inference import blame_run
from benchmarks.processes import LOGNORMAL, latency
from quantband import Curve, NotEnoughData, QuantileStream, joint
from quantband.stats.critical import critical_value, exceedance, solve
from quantband.stats.inference.correlated_series import CorrelatedGroups
from quantband.stats.inference.joint import _over_series
from tests.support.samples import most_errors, stream_of

LEVELS = np.array([0.1, 0.5, 0.9, 0.99])
TRUTH = LOGNORMAL.quantiles(LEVELS)


def table(rng, series, correlation, size=2000):
    common, own = rng.normal(size=(size, 1)), rng.normal(size=(size, series))
    return latency(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)


def sidak(series, levels=LEVELS):
    return critical_value(levels, 1 - 0.95 ** (1 / series))


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_coverage(correlation):
    rng, runs = np.random.default_rng(0), 80
    every = (joint(table(rng, 10, correlation, 1100), LEVELS).bands() for _ in range(runs))
    assert sum(((bands.lower > TRUTH) | (bands.upper < TRUTH)).any() for bands in every) <= most_errors(runs)


def test_chance_correlations_do_not_narrow_the_band():
    together = joint(table(np.random.default_rng(1), 1000, 0, 600))
    assert together.bands().critical == pytest.approx(sidak(1000, together.levels), abs=0.002)


def test_correlation_narrows_the_band_group_by_group():
    rng = np.random.default_rng(2)
    together = joint(np.hstack([table(rng, 30, 0.8), table(rng, 20, 0.9), table(rng, 5, 0)]), LEVELS)
    assert (sorted(together._groups.sizes), together._groups.alone) == ([20, 30], 5)
    bands = together.bands()
    assert sidak(10) < bands.critical < sidak(55) - 0.04
    bonferroni = together.curves[0].bands(0.05 / 55)
    assert (bands.upper[0] - bands.lower[0])[1] < (bonferroni.upper - bonferroni.lower)[1]


def test_series_out_of_step_or_without_replicates_count_as_independent():
    values = table(np.random.default_rng(3), 1, 0, 8000)[:, 0]
    samples = [
        stream_of(values, LEVELS),
        stream_of(values[3000::2], LEVELS, replicates=63),
        stream_of(values, LEVELS, seed=1),
        stream_of(values[:300], LEVELS),
        Curve.from_bytes(stream_of(values, LEVELS).curve().to_bytes()),
    ]
    assert joint(samples).bands().critical == pytest.approx(sidak(5))


@pytest.mark.parametrize(("series", "correlation", "sides"), [(10, 0.8, 2), (100, 0.8, 1), (100, 0.99, 2)])
def test_the_critical_value_holds_for_the_limiting_process(series, correlation, sides):
    """Simulates the paper's Gaussian limit, in which series share a part of their errors."""
    scores, runs, rng = ndtri(LEVELS), 20_000, np.random.default_rng(4)
    spread = np.sqrt(LEVELS * (1 - LEVELS))
    factor = ndtri((np.arange(20_000) + 0.5) / 20_000)[:, None]
    given = ndtr((scores - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
    common = np.cov(given.T) / np.outer(spread, spread)
    whole = (np.minimum.outer(LEVELS, LEVELS) - np.outer(LEVELS, LEVELS)) / np.outer(spread, spread)
    errors = rng.multivariate_normal(np.zeros(4), whole - common, (runs, series))
    errors += rng.multivariate_normal(np.zeros(4), common, (runs, 1))
    groups = CorrelatedGroups(0, np.array([series]), np.diag(common)[None])
    critical = solve(_over_series(lambda z: exceedance(z, LEVELS, sides), groups, sides), 0.05)
    passed = ((np.abs(errors) if sides == 2 else errors).max(axis=(1, 2)) > critical).sum()
    assert 0.035 * runs < passed <= most_errors(runs)


def test_one_series_is_its_own_band():
    stream = stream_of(table(np.random.default_rng(5), 1, 0), LEVELS)
    np.testing.assert_allclose(joint([stream]).bands().row(0).upper, stream.bands().upper)
    assert joint([stream]).test(1.05 * TRUTH).p_value == pytest.approx(stream.test(1.05 * TRUTH).p_value)


def test_the_test_names_the_series_outside_the_band():
    values = table(np.random.default_rng(6), 6, 0.5) * [1, 1.3, 1, 1, 0.7, 1]
    together = joint({name: stream_of(values[:, i], LEVELS) for i, name in enumerate("abcdef")})
    result, bands = together.test(TRUTH), together.bands()
    np.testing.assert_array_equal(result.deviates, (bands.lower > TRUTH) | (bands.upper < TRUTH))
    assert (result.responsible, result.p_value < 1e-6) == (["b", "e"], True)
    assert together.test(TRUTH, alternative="greater").responsible == ["b"]
    own = together.test(np.outer([1, 1.3, 1, 1, 0.7, 1], TRUTH))
    assert (own.responsible, own.p_value > 0.05) == ([], True)


@pytest.mark.parametrize("factor", [1, 1.1, 1.2, 1.3, 2])
def test_equality_is_rejected_exactly_when_no_curve_fits_all_bands(factor):
    together = joint(table(np.random.default_rng(8), 7, 0) * [1, 1, factor, 1, 1, 1, 1], LEVELS)
    p_value = together.equality_test().p_value
    for alpha in (0.05, 1.05 * p_value, 0.95 * p_value):
        if alpha < 0.9:
            result = together.equality_test(alpha=alpha)
            apart = (result.bands.lower.max(axis=0) > result.bands.upper.min(axis=0)).any()
            assert result.reject == apart == (p_value <= alpha)
    if factor in (1, 1.3, 2):
        assert together.equality_test().responsible == ([] if factor == 1 else [2])


def test_equality_takes_two_series():
    with pytest.raises(NotEnoughData, match="two series"):
        joint([stream_of(np.arange(500)), QuantileStream()]).equality_test()


def test_copies_keep_a_p_value_in_range():
    values = np.repeat(table(np.random.default_rng(7), 1, 0, 20_000), 8, axis=1)
    together = joint(values, LEVELS)
    assert together.bands().critical < sidak(2)
    assert 0 < together.test(1e6 * TRUTH).p_value < 1e-200


def test_an_empty_series_has_an_open_band():
    bands = joint([QuantileStream(LEVELS), stream_of(np.arange(200), LEVELS)]).bands()
    assert bands.counts.tolist() == [0, 200]
    assert np.isinf(bands.lower).all(axis=1).tolist() == [True, False]


def test_too_little_data_gives_no_p_value():
    with pytest.raises(NotEnoughData):
        joint(np.empty((0, 3)))
    with pytest.raises(NotEnoughData, match="not enough data"):
        joint(np.ones((3, 2)), [0.5]).test([7])


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([], "no series"),
        (np.ones(5), r"\(n, p\) array"),
        ([[1, np.nan]], "column 1 must be finite"),
        ({"a": [1, 2]}, "must be a QuantileStream"),
    ],
)
def test_nonsense_names_its_cause(samples, cause):
    with pytest.raises(ValueError, match=cause):
        joint(samples)


def test_grids_and_shapes_must_agree():
    streams = {"a": stream_of(np.arange(99), [0.5]), "b": stream_of(np.arange(99), [0.6])}
    with pytest.raises(ValueError, match="'a' and series 'b' are on different grids"):
        joint(streams)
    together = joint(streams, [0.5, 0.7])
    for values, cause in (([[1, 2]], "1 rows for 2"), ([[1, 2], [1]], "1 values"), ([2, 1], "cannot fall")):
        with pytest.raises(ValueError, match=cause):
            together.test(values)


def test_only_the_slow_quarter_of_a_fleet_is_blamed():
    rng, runs = np.random.default_rng(0), 25
    results = [blame_run(rng, 1000) for _ in range(runs)]
    assert sum(result["healthy"] for result in results) <= most_errors(runs)
    assert min(result["guilty"] for result in results) >= 45


def test_those_blamed_come_furthest_first():
    factors = [1, 1.5, 1, 1, 3, 1, 0.5, 1, 1]
    values = np.random.default_rng(0).lognormal(4, 0.5, (3000, len(factors))) * factors
    result = joint(values).equality_test()
    assert result.responsible == [4, 6, 1]
    assert np.flatnonzero(result.deviates.any(axis=1)).tolist() == [1, 4, 6]
