import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from quantband import Curve, NotEnoughData, QuantileStream, UnreadableState, merge
from quantband.stats.sample.stream import CHUNK, extended_unopened
from tests.support.samples import stream_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(derandomize=True, max_examples=80, deadline=None, database=None)


@st.composite
def samples(draw):
    """Runs of noise, ties and trends, around any finite floats."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    finite = st.floats(allow_nan=False, allow_infinity=False)
    runs = []
    for _ in range(draw(st.integers(1, 4))):
        size = draw(st.sampled_from([1, 2, 9, 100, 511, 512, 513, 1500]))
        scale = draw(st.sampled_from([1e-300, 1e-6, 1.0, 1e3, 1e300]))
        noise = rng.lognormal(size=size) * scale
        picks = rng.choice(draw(st.lists(finite, min_size=1, max_size=6)), size)
        runs.append(draw(st.sampled_from([noise, -noise, np.sort(noise), np.round(noise), picks])))
    return np.concatenate(runs)


def assert_ordered(bands):
    for row in (bands.lower, bands.estimate, bands.upper):
        assert (row[1:] >= row[:-1]).all()
    assert (bands.lower <= bands.estimate).all()
    assert (bands.estimate <= bands.upper).all()
    assert np.isfinite(bands.estimate).all()


@quick
@given(samples(), st.sampled_from(["bootstrap", "bridge"]), st.sampled_from(["blocks", "none"]))
def test_curves_and_edges_never_cross_and_bands_nest(values, method, dependence):
    stream = stream_of(values, dependence=dependence)
    narrow, usual, wide = (stream.bands(alpha, method) for alpha in (0.9, 0.05, 1e-9))
    for inner, outer in ((narrow, usual), (usual, wide)):
        assert_ordered(inner)
        assert_ordered(outer)
        assert (outer.lower <= inner.lower).all()
        assert (inner.upper <= outer.upper).all()
    assert usual.count == len(values)


@quick
@given(samples(), samples())
def test_merged_stored_and_off_grid_curves_never_cross(first, second):
    curve = merge([Curve.from_bytes(stream_of(first).curve().to_bytes()), stream_of(second).curve()])
    assert curve.count == len(first) + len(second)
    assert_ordered(curve.bands())
    assert_ordered(curve.at([0.001, 0.1, 0.1001, 0.3, 0.5, 0.98, 0.9999]).bands())


@quick
@given(samples(), st.lists(st.floats(0, 1), max_size=8), st.booleans())
def test_batching_reading_and_round_trips_change_nothing(values, cuts, round_trip):
    split = QuantileStream(seed=4)
    for part in np.split(values, sorted(int(cut * len(values)) for cut in cuts)):
        split.update(part)
        if split.count:
            split.bands()
        if round_trip:
            split = QuantileStream.from_bytes(split.to_bytes())
    whole = stream_of(values, seed=4)
    assert split.to_bytes() == whole.to_bytes()
    for edge in ("lower", "estimate", "upper"):
        np.testing.assert_array_equal(getattr(split.bands(), edge), getattr(whole.bands(), edge))


@pytest.mark.parametrize("seed", range(20))
def test_a_stream_that_stays_shut_takes_values_as_an_open_one_does(seed):
    rng, stream = np.random.default_rng(seed), QuantileStream()
    stayed_shut = 0
    for size in rng.integers(0, 200, 12):
        values = rng.normal(0, 10.0 ** rng.integers(-3, 15), size).round(rng.choice([0, 0, 3, 3, 3, 17]))
        shut, fills_a_chunk = (
            extended_unopened(stream.to_bytes(), values),
            stream.count % CHUNK + size >= CHUNK,
        )
        stream.update(values)
        assert shut == (None if fills_a_chunk else stream.to_bytes())
        stayed_shut += not fills_a_chunk
    assert stayed_shut


def test_one_by_one_equals_a_batch():
    values = np.random.default_rng(0).exponential(size=1100)
    single = QuantileStream()
    for value in values.tolist():
        single.update(value)
    assert single.to_bytes() == stream_of(values).to_bytes()


@pytest.mark.parametrize("size", [1, 2, 9, 100, 512])
def test_the_pilot_answers_with_exact_order_statistics(size):
    values = np.random.default_rng(size).normal(size=size)
    bands = stream_of(values).bands()
    np.testing.assert_array_equal(bands.estimate, np.quantile(values, bands.levels, method="inverted_cdf"))


@pytest.mark.parametrize("size", [20, 300, 5000])
def test_the_band_holds_the_binomial_interval(size):
    values = np.random.default_rng(size).lognormal(size=size)
    bands = stream_of(values).bands()
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    low, high = stats.binom.interval(0.95, size, bands.levels)
    assert (bands.lower <= ordered[low.astype(int)]).all()
    assert (bands.upper >= ordered[high.astype(int) + 1]).all()


def test_a_side_is_open_until_the_sample_can_bound_it():
    values = np.random.default_rng(0).normal(size=20_000)
    assert stream_of(values[:1000]).bands().upper[-1] == np.inf
    assert np.isfinite(stream_of(values).bands().upper).all()


def test_the_unit_does_not_matter():
    values = np.random.default_rng(0).lognormal(size=5000)
    small, large = stream_of(values * 2.0**-20).bands(), stream_of(values * 2.0**20).bands()
    np.testing.assert_allclose(small.estimate * 2.0**40, large.estimate, rtol=1e-9)
    np.testing.assert_allclose(small.upper * 2.0**40, large.upper, rtol=1e-5)


def test_a_copy_goes_its_own_way():
    stream = stream_of(np.random.default_rng(0).normal(size=700))
    before = stream.to_bytes()
    stream.copy().update(np.ones(2000))
    assert stream.to_bytes() == before


def test_state_stays_bounded_and_carries_its_parameters():
    stream = stream_of(
        np.random.default_rng(0).lognormal(size=500_000), levels=[0.2, 0.7], seed=8, replicates=31
    )
    again = QuantileStream.from_bytes(stream.to_bytes())
    assert (again.levels.tolist(), again.seed, again.replicates) == ([0.2, 0.7], 8, 31)
    assert len(stream.to_bytes()) < 20_000


@pytest.mark.parametrize(
    "bad", [[1.0, np.nan], np.inf, [1, None], "12", True, [1j], np.ones((2, 2)), [10**400]]
)
def test_bad_values_are_refused_whole(bad):
    stream = stream_of([1.0])
    with pytest.raises(ValueError, match="values must"):
        stream.update(bad)
    assert stream.count == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": [0.5, 99]}, "between 0 and 1"),
        ({"levels": [0.9, 0.5]}, "must rise"),
        ({"levels": []}, "empty"),
        ({"replicates": 1}, "replicates"),
        ({"dependence": "some"}, "dependence"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        QuantileStream(**arguments)


def test_bad_questions_are_named():
    with pytest.raises(NotEnoughData):
        QuantileStream().bands()
    with pytest.raises(ValueError, match="alpha"):
        stream_of([1]).bands(alpha=95)
    with pytest.raises(ValueError, match="bootstrap or bridge"):
        stream_of([1]).bands(method="exact")


def test_damaged_or_newer_bytes_are_refused():
    data = stream_of(np.arange(600)).to_bytes()
    with pytest.raises(UnreadableState, match="not a stored stream"):
        QuantileStream.from_bytes(b"")
    with pytest.raises(UnreadableState, match="upgrade"):
        QuantileStream.from_bytes(data[:4] + b"\x03\x00" + data[6:])
    for damaged in (data[:-1], data[:900] + bytes([data[900] ^ 1]) + data[901:]):
        with pytest.raises(UnreadableState, match="damaged"):
            QuantileStream.from_bytes(damaged)


def test_the_library_imports_no_client_and_starts_no_thread():
    code = (
        "import sys, threading; from quantband import *;"
        "print(threading.active_count(), [*{'redis', 'confluent_kafka', 'fastapi'} & set(sys.modules)])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "1 []"
