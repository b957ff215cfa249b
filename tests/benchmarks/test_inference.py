"""The study of tests and joint bands runs. The figures at scale are its own to check."""

import numpy as np

from benchmarks import inference
from benchmarks.processes import WHOLE
from tests.support.samples import most_errors


def test_no_test_rejects_tied_true_nulls_too_often():
    runs = 12
    sizes = inference.means("tied", runs, lambda rng: inference.false_rejections(rng, WHOLE, 600))
    assert max(sizes.values()) * runs <= most_errors(runs)


def test_correlated_series_have_a_narrower_band_than_bonferronis():
    figures = inference.joint_run(np.random.default_rng(0), 50, 0.8, 2000)
    assert figures["critical"] < figures["bonferroni"]
    assert figures["width"] < 1
