"""A tenth of the paper's study, and the parts of it that are not `SmoothedSGD`."""

import sys

import numpy as np
import pytest

from benchmarks.paper import published, rates
from benchmarks.paper.__main__ import Study, main
from benchmarks.paper.runs import LEVELS, NORMAL, passes
from benchmarks.paper.tables import Table
from quantband import SmoothedSGD


def test_the_written_out_recursion_is_the_products_and_the_mean_is_the_papers():
    values, sgd = np.random.default_rng(0).normal(size=250), SmoothedSGD(LEVELS)
    iterates = np.vstack([np.zeros(len(LEVELS)), rates.paths(values, LEVELS, smoothed=True)])
    for size, factor in passes(sgd, values, (10, 250)):
        assert factor * sgd.estimate == pytest.approx(iterates[:size].mean(axis=0))


def test_only_the_plain_recursion_crosses():
    values = np.random.default_rng(0).normal(size=300)
    assert (np.diff(rates.paths(values, LEVELS, smoothed=False)) < 0).any()
    assert (np.diff(rates.paths(values, LEVELS, smoothed=True)) >= 0).all()


def test_the_rates_hold():
    assert rates.measure(np.random.default_rng(0), 100, (250, 1000, 4000)).hold


def test_sizes_agree_with_the_papers():
    study = Study(share=0.1)
    for table in (study.known(NORMAL, published.KNOWN_NORMAL), study.estimated(), Study(0.03).bootstrap()):
        assert np.mean(np.abs(table.scores) <= 3) >= 0.95


def test_a_cell_that_disagrees_is_marked():
    theirs = np.full((6, 4), 0.05)
    ours = theirs + np.outer([1, 0, 0, 0, 0, 0], [0.02, 0.03, 0, 0])
    assert "| 7.0 / 5.0 | **8.0 / 5.0** |" in Table("", ("",), ours, 2000, theirs, 2000).markdown()


@pytest.mark.long
def test_the_whole_study(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["paper", "--images", str(tmp_path)])
    assert main() == 0
    assert len(list(tmp_path.glob("*.png"))) == 3
