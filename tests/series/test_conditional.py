from itertools import pairwise

import numpy as np
import pytest

from quantband import UnreadableState
from quantband.series.conditional import ConditionalState
from quantband.series.records import Records
from quantband.stats.inference.design_points import Design

LEVELS = (0.5, 0.9)


def rows(first, end):
    """Part of one fixed sequence, in which every third row has no covariate."""
    rng = np.random.default_rng(0)
    covariates, values = rng.uniform(0, 100, 9000), rng.normal(size=9000)
    covariates[::3] = np.nan
    part = slice(first, end)
    return Records(np.arange(9000.0)[part], values[part], np.zeros(9000, np.uint32)[part], covariates[part])


def added(state, first, end, design=None):
    return state.add(rows(first, end), design or Design(), LEVELS, 31)


@pytest.mark.parametrize("design", [Design(), Design.of([20, 60], 15), Design.of(bandwidth=12)])
def test_any_batching_with_round_trips_gives_the_same_bytes(design):
    state, cuts = ConditionalState(), [0, 1, 2, 500, 767, 768, 769, 4000, 9000]
    for first, end in pairwise(cuts):
        state = ConditionalState.from_bytes(added(state, first, end, design).to_bytes())
    assert state.to_bytes() == added(ConditionalState(), 0, 9000, design).to_bytes()
    assert state.stream().count == 6000
    assert (state.span.start, state.span.end) == (1, 8999)


def test_a_series_without_covariates_stores_nothing():
    plain = Records(np.zeros(3), np.ones(3), np.zeros(3, np.uint32))
    assert added(ConditionalState(), 0, 1).add(plain, Design(), LEVELS, 31).to_bytes() == b""


def test_a_new_design_starts_afresh_and_no_design_changes_nothing():
    design = Design.of([20, 60], 15)
    state = added(added(ConditionalState(), 0, 3000), 3000, 6000, design)
    assert (state.stream().count, state.oldest) == (2000, 3001)
    stream = added(state, 6000, 9000).stream()
    assert (stream.count, stream.points.tolist()) == (4000, [20, 60])


def test_damage_is_reported():
    stored = added(ConditionalState(), 0, 3000).to_bytes()
    with pytest.raises(UnreadableState):
        ConditionalState.from_bytes(stored[:-1])
