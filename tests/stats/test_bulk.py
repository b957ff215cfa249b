"""Many streams' curves at once, against each one's own."""

import msgspec
import numpy as np
import pytest

from benchmarks.processes import autoregressive
from quantband.stats.bulk.curves import FlatBand, read_runs
from quantband.stats.bulk.fields import record_of
from quantband.stats.codec import seal
from quantband.stats.sample.merging import merge
from quantband.stats.sample.stream import CHUNK, QuantileStream

SHAPES = [
    lambda rng, size: rng.lognormal(4, 1, size),
    lambda rng, size: rng.lognormal(4, 1, size).round(3),
    lambda rng, size: rng.gamma(2, 2, size).round(),
    lambda rng, size: rng.choice([-0.0, 0.0, 7.5], size),
    lambda rng, size: np.full(size, 3.0),
    lambda rng, size: rng.normal(size=size) * 1e300,
    lambda rng, size: autoregressive(rng, size + 1, 0.9)[1:].round(2),
    lambda rng, size: rng.normal(size=size) + 5 * (np.arange(size) > size / 2),
]
SIZES = [1, 2, 7, 80, 300, 511, 512, 513, 600, 1024, 1500, 5000, 70_000]


def drawn(rng, levels):
    """A stream as it is stored with values to come, and once it has taken them."""
    stream, draw = QuantileStream(levels, rng.integers(2**63), replicates=63), rng.choice(SHAPES)
    stream.update(draw(rng, rng.choice(SIZES)))
    most = 3 * CHUNK if stream.count >= CHUNK else CHUNK - stream.count
    stored, more = stream.to_bytes(), draw(rng, rng.integers(most) * rng.integers(2))
    stream.update(more)
    return (stored, more.tobytes()), stream.curve()


def numbers(curve):
    bands, own = curve.bands(), curve.dependence
    arrays = curve.summary.table, curve.estimate, curve.errors, bands.lower, bands.upper, own.effects
    scalars = curve.blocks, curve.autocorrelation, curve.drifting, curve.summary.decimals_code
    return np.concatenate([*arrays, own.blocks.sizes, own.blocks.counts, scalars], axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_bands_and_curves_are_those_of_the_streams(seed):
    rng, runs, expected = np.random.default_rng(seed), [], []
    for _ in range(150):
        levels = [None, [0.5], [0.001, 0.9]][rng.integers(3)]
        stored, curves = zip(*(drawn(rng, levels) for _ in range(rng.integers(1, 3))), strict=True)
        runs.append(stored)
        expected.append([*curves, merge(curves, arrangement="consecutive")] if curves[1:] else curves)
    asked = (rng.random(len(runs)) < 0.5).tolist()
    for (band, found), curves, is_asked in zip(read_runs(runs, asked), expected, asked, strict=True):
        plain = FlatBand.of(curves[-1])
        assert band[:2] == plain[:2]
        np.testing.assert_allclose(band.numbers, plain.numbers, rtol=1e-6)
        if is_asked:
            assert [own.count for own in found] == [own.count for own in curves]
            np.testing.assert_allclose(numbers(found[-1]), numbers(curves[-1]), rtol=1e-6)


def stored(count, **options):
    stream = QuantileStream(**options)
    stream.update(np.arange(count) / 4)
    return stream.to_bytes(), b""


def test_what_it_does_not_take_is_left_to_the_plain_way():
    sound = stored(600)
    left = [
        [],
        [sound] * 3,
        [sound, stored(600, levels=[0.5])],
        [stored(600, dependence="none")],
        [(stored(511)[0], bytes(8))],
        [sound, (sound[0][:-1], b"")],
    ]
    assert list(map(bool, read_runs([*left, [sound]], [False] * 7))) == [False] * 6 + [True]


def cut_short(record):
    """With each field of bytes in turn, at any depth."""
    for name, own in msgspec.structs.asdict(record).items():
        parts = cut_short(own) if isinstance(own, msgspec.Struct) else []
        for part in [own[:-3]] if isinstance(own, bytes) and own else parts:
            yield msgspec.structs.replace(record, **{name: part})


def test_no_field_of_the_wrong_length_is_read():
    stream = QuantileStream()
    stream.update(np.sqrt(np.arange(1200)))
    data = stream.to_bytes()
    found = [read_runs([[(seal(data[:4], own), b"")]], [True]) for own in cut_short(record_of(data, b""))]
    assert found == [[None]] * 15
