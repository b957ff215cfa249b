"""Series on which a baseline is apt to page wrongly or to go deaf, and the rule's kernel and memory."""

from dataclasses import replace
from unittest.mock import patch

import numba
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri

from benchmarks import alerting, labelled
from benchmarks.alerting import DAY, lognormal
from benchmarks.replay import Replay
from quantband.alerts.baseline.detector import BaselineDetector
from quantband.alerts.baseline.scores import critical_score
from quantband.alerts.baseline.tuning import TUNING
from quantband.alerts.report import current_tests
from quantband.alerts.rules import DEFAULT_RULE, BaselineRule
from quantband.fold.backtest import folds
from quantband.fold.batch import FoldContext
from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.state import SeriesState
from quantband.series.view import SeriesView
from tests.support.samples import most_errors

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def edges(replay):
    (test,) = current_tests(SeriesView("s", replay.state, b""), replay.rules)
    return [row["upper"] for row in test["expected"]]


def job(days, hour_of, size, sigma=0.1):
    """Three times as slow for an hour each night."""
    hours = np.arange(days * DAY) / 12
    factors = np.where(hours % 24 // 1 == hour_of(hours // 24), 3, 1)
    return lognormal(np.random.default_rng(0), factors, size, sigma)


@pytest.mark.parametrize(("size", "moved", "days"), [(2, -1, [0]), (60, 1, [0, 1])])
def test_a_nightly_job_pages_only_at_first_and_not_when_the_clocks_change(size, moved, days):
    """A sparse series has the first night as its record by the second."""
    replay = Replay().add_windows(job(6, lambda day: 3 + moved * (day >= 4), size))
    assert [event.at // 86_400 for event in replay.fired] == days


@pytest.mark.long
@pytest.mark.parametrize("size", [60, 400])
def test_steady_work_behind_a_short_queue_is_quiet(size):
    assert alerting.spell_alerts(size, days=100) <= 5


@pytest.mark.long
def test_independent_values_keep_to_the_budget():
    assert alerting.sparse_alerts(100, days=100) <= 2


@pytest.mark.parametrize(("size", "days"), [(1, 4), (20, 1), (300, 1)])
@pytest.mark.parametrize("half_are_zero", [False, True])
def test_values_around_zero_have_a_near_edge_and_a_jump_fires(size, days, half_are_zero):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 4, (days * DAY + 40, size))
    replay = Replay().add_windows(values.clip(min=0) if half_are_zero else values)
    assert not replay.fired
    assert edges(replay)[0] < 50
    assert alerting.fires_within(replay, 50 + values[:4], 10)


def test_a_series_of_zeros_has_its_least_change_as_its_edge():
    for least in (0.0, 2.0):
        replay = Replay([replace(DEFAULT_RULE, min_change=least)]).add_windows(np.zeros((10, 100)))
        assert edges(replay) == [least] * 3


def test_one_outage_does_not_deafen_a_gauge_for_the_days_after():
    factors = np.ones(6 * DAY)
    factors[3 * DAY + 100 : 3 * DAY + 103], factors[5 * DAY + 200] = 100, 3
    replay = Replay().add_windows(lognormal(np.random.default_rng(0), factors, 1, sigma=0.1))
    assert [event.at // 86_400 for event in replay.fired] == [3, 5]


def test_a_quiet_night_is_no_change_and_does_not_deafen_the_day():
    rng, sizes = np.random.default_rng(0), np.tile(np.repeat([3, 1000], DAY // 2), 2)
    replay = Replay().add_windows([lognormal(rng, 1, size)[0] for size in sizes])
    assert not replay.fired
    assert alerting.fires_within(replay, lognormal(rng, np.full(4, 1.3), 1000), 10)


@pytest.mark.parametrize("shape", alerting.SHAPES)
def test_a_slowdown_shows_in_default_buckets(shape):
    false, caught = alerting.from_buckets(shape, runs=12)
    assert false == 0
    assert 12 - caught <= most_errors(12, 0.05)


@pytest.mark.long
def test_on_daily_waves_it_is_no_worse_than_the_weeks_maximum():
    traces = [labelled.daily_wave(seed) for seed in range(100, 118)]
    caught, outside = labelled.totals(traces, labelled.default_rule)
    theirs = labelled.totals(traces, labelled.DETECTORS["the maximum of 7 days, plus 10%"])
    assert caught >= theirs[0]
    assert outside <= theirs[1]


@pytest.mark.parametrize("seed", range(12))
def test_calm_looks_taken_together_leave_what_judging_each_in_full_leaves(seed):
    rng, size = np.random.default_rng(seed), [2, 45, 130, 900][seed % 4]
    times = np.sort(rng.uniform(0, 1, 30_000 if size > 2 else 2000))
    times *= 300 * len(times) / size
    walk = lfilter([1], [1, -0.9 * (seed % 3 == 1)], rng.normal(size=len(times)))
    slower = rng.choice([1, 1, 1, 1, 1, 1.3, 4, 0.3], 20).repeat(len(times) // 20)
    slower[len(times) // 2 :][: len(times) // 10] = 9
    values = (slower * np.exp(4 + 0.3 * walk / walk.std())).round([3, 3, -1][seed % 3])
    kept = times // 300 % 9 < (9 if seed < 8 else 6)
    rules = [DEFAULT_RULE, BaselineRule(name="both", direction="both", adapt_after=1800, windows=8)]
    context = FoldContext(lambda name: Profile(), lambda name: rules, keeps_totals=False)

    def judged():
        done = list(folds("a", SeriesState(), Records.of(times[kept], values[kept]), context))
        return [event for own in done for event in own.events], done[-1].state.alerts

    events, memory = judged()
    with patch.object(BaselineDetector, "take_calm", return_value=0):
        assert judged() == (events, memory)
    assert events


def test_the_kernels_normal_scores_are_scipys():
    chances = np.geomspace(1e-290, 0.3, 200)
    found = numba.njit(lambda chances: [critical_score(own) for own in chances])(chances)
    np.testing.assert_allclose(found, -ndtri(chances), rtol=1e-12)


def test_what_was_learnt_opens_under_other_constants():
    rng, replay = np.random.default_rng(0), Replay()
    windows = job(4, lambda day: 3, 2)
    replay.add_windows(windows[: 3 * DAY])
    other = TUNING._replace(stretches=(1, 3, 5, 10, 20), season_days=3, record_days=2)
    with patch.object(BaselineDetector, "tuning", other):
        later = replay.fork().add_windows(windows[3 * DAY :])
        assert not later.fired
        assert alerting.fires_within(later, lognormal(rng, [30, 1, 1], 2, 0.1), 5)
