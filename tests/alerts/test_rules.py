"""Rules over whole runs of windows, through the service's own fold and judge."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import alerting
from benchmarks.replay import Replay
from quantband.alerts.baseline.detector import BaselineMemory
from quantband.alerts.memory import Memory
from quantband.alerts.report import current_tests, event_body
from quantband.alerts.rules import DEFAULT_RULE, SloRule
from quantband.series.stored import dump_state, load_state
from quantband.series.view import SeriesView

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
P99 = 100 * np.exp(0.6 * 2.3263)
SLO = SloRule(name="slo", levels=(0.5, 0.99), limits=(150.0, 1.5 * P99))


def scaled(*runs, size=1000, seed=0):
    """Log-normal windows, from (factor, how many) pairs."""
    rng = np.random.default_rng(seed)
    return [factor * rng.lognormal(np.log(100), 0.6, size) for factor, count in runs for _ in range(count)]


def story(replay):
    """Each event's reason, and its time in windows."""
    return [(event.reason, event.at / replay.profile.window) for event in replay.events]


def run(rule, *runs, **options):
    return story(Replay([rule]).add_windows(scaled(*runs, **options)))


def test_a_regression_fires_at_the_first_look_and_resolves_after_two_calm_windows():
    assert run(DEFAULT_RULE, (1, 10), (2, 4), (1, 5)) == [("violation", 10.25), ("recovered", 16)]


def test_the_baseline_is_live_once_it_has_six_windows():
    assert run(DEFAULT_RULE, (1, 5), (3, 1), (1, 3)) == []
    assert run(DEFAULT_RULE, (1, 6), (3, 1), (1, 1)) == [("violation", 7)]


def test_a_certain_change_within_the_tolerance_is_no_violation():
    assert run(DEFAULT_RULE, (1, 8), (1.08, 4), size=30_000) == []
    assert run(replace(DEFAULT_RULE, tolerance=0, variation=0.005), (1, 8), (1.08, 2), size=30_000)
    assert run(replace(DEFAULT_RULE, min_change=2000), (1, 8), (2, 4)) == []


@pytest.mark.parametrize(
    ("direction", "fires"), [("up", [False, True]), ("down", [True, False]), ("both", [True, True])]
)
def test_direction(direction, fires):
    rule = replace(DEFAULT_RULE, direction=direction)
    assert [bool(run(rule, (1, 8), (factor, 2))) for factor in (0.5, 2)] == fires


def test_ordinary_variation_widens_the_band():
    uneven = [(factor, 1) for factor in np.random.default_rng(0).lognormal(0, 0.25, 30)]
    assert run(DEFAULT_RULE, *uneven, (1.6, 3)) == []
    assert run(DEFAULT_RULE, *uneven, (8, 2)) == [("violation", 30.25)]


def test_an_incident_does_not_poison_its_baseline():
    events = run(DEFAULT_RULE, (1, 10), (5, 15), (1, 5), (1.5, 2))
    assert events == [("violation", 10.25), ("recovered", 27), ("violation", 30.25)]


def test_a_lasting_shift_becomes_the_new_normal():
    events = run(replace(DEFAULT_RULE, adapt_after=1800), (1, 10), (2, 14), (4, 2))
    assert events == [("violation", 10.25), ("new_normal", 17), ("violation", 24.25)]


def test_for_waits_in_closed_windows_and_a_blip_never_fires():
    rule = replace(DEFAULT_RULE, hold=900)
    assert run(rule, (1, 8), (3, 2), (1, 4)) == []
    pending = Replay([rule]).add_windows(scaled((1, 8), (3, 4)))
    assert [alert.state for alert in Memory.from_bytes(pending.state.alerts).alerts] == ["pending"]
    assert story(pending.add_windows(scaled((3, 1)))) == [("violation", 11)]


def test_a_baseline_over_days_expects_the_daily_peak_and_sees_one_at_the_wrong_time():
    day = [(1, 9), (3, 6), (1, 9)]
    rule = replace(DEFAULT_RULE, days=3, around=0, min_windows=3)
    replay = Replay([rule], window=3600).add_windows(scaled(*day * 4, (1, 3), (3, 1), (1, 1), size=600))
    assert story(replay) == [("violation", 99.25)]
    assert len(Memory.from_bytes(replay.state.alerts).read("baseline", BaselineMemory).healthy) <= 8 * 5 * (
        3 * 24 + 1
    )


def test_series_of_zeros_and_negative_values():
    zeros, errors = [np.zeros(500)] * 8, [np.repeat([0.0, 3.0], [40, 10])[np.arange(500) % 50]] * 2
    assert story(Replay().add_windows(zeros * 2)) == []
    assert story(Replay().add_windows(zeros + errors))[0][0] == "violation"
    cold = [window - 500 for window in scaled((1, 8), (3, 2))]
    assert story(Replay().add_windows(cold)) == [("violation", 8.25)]


def test_a_median_that_flips_between_two_tied_values_is_no_change():
    rng = np.random.default_rng(0)
    sides = [0.53] * 8 + [0.49] * 4
    windows = [
        rng.permutation(np.repeat([10.0, 20.0], [round(1000 * s), round(1000 * (1 - s))])) for s in sides
    ]
    assert story(Replay().add_windows(windows)) == []


def test_a_jump_in_traffic_is_no_change():
    assert story(Replay().add_windows(scaled((1, 36), size=40) + scaled((1, 3), size=20_000))) == []


def test_an_slo_fires_from_the_first_window_and_names_its_evidence():
    replay = Replay([SLO]).add_windows(scaled((2, 2), (1, 4)))
    assert story(replay) == [("violation", 0.25), ("recovered", 4)]
    body = event_body(replay.events[0])
    assert (body["level"], body["expected"], body["count"]) == (0.5, 150, 250)
    assert 150 < body["lower"] < body["estimate"] < body["upper"]
    assert body["p_value"] < 1e-5
    assert body["summary"].startswith("p50 is ")


def test_an_slo_on_a_minimum():
    rule = SloRule(name="floor", levels=(0.1,), limits=(30.0,), direction="down")
    assert run(rule, (1, 2), (0.3, 1), (1, 4)) == [("violation", 2.25), ("recovered", 5)]


def test_a_p99_that_hovers_at_its_slo_does_not_flap():
    rule = SloRule(name="slo", levels=(0.99,), limits=(P99,))
    assert run(rule, (1, 100), size=2000) == []
    hovering = [(factor, 1) for factor in (1.12, 0.98, 0.99, 0.98) * 4]
    assert [reason for reason, _ in run(rule, *hovering, size=50_000)] == ["violation"]


def test_a_removed_rule_resolves_its_alert():
    replay = Replay([SLO]).add_windows(scaled((2, 2)))
    replay.rules = []
    assert [reason for reason, _ in story(replay.add_windows(scaled((2, 1))))] == [
        "violation",
        "rule_changed",
    ]


def test_the_budget_is_shared_between_series():
    few, many = (DEFAULT_RULE.error_rate(300, 7, series) for series in (100, 101))
    assert few * 7 * 288 * 100 == pytest.approx(1)
    assert many == pytest.approx(few / 10)


@settings(derandomize=True, max_examples=10, deadline=None, database=None)
@given(st.lists(st.floats(0, 1), max_size=30))
def test_any_batching_gives_the_same_events(cuts):
    values = np.concatenate(scaled((1, 8), (2, 2), (1, 4), (3, 2), size=300))
    times = np.arange(len(values)) + np.random.default_rng(0).uniform(0, 40, len(values))
    whole, split = Replay([SLO, DEFAULT_RULE]), Replay([SLO, DEFAULT_RULE])
    whole.add(times, values)
    for rows in np.split(np.arange(len(values)), sorted(int(cut * len(values)) for cut in cuts)):
        if len(rows):
            split.add(times[rows], values[rows])
            split.state = load_state(dump_state(split.state))
    assert len(whole.events) == 6
    assert (split.events, split.state.alerts) == (whole.events, whole.state.alerts)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    st.lists(
        st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=3),
        min_size=9,
        max_size=14,
    )
)
def test_any_finite_values_give_finite_evidence(pools):
    rng = np.random.default_rng(0)
    rules = [SLO, replace(DEFAULT_RULE, direction="both", adapt_after=300, min_windows=4)]
    replay = Replay(rules).add_windows([rng.choice(pool, 60) for pool in pools])
    for body in [*map(event_body, replay.events), *current_tests(SeriesView("s", replay.state, b""), rules)]:
        assert 0 < body["p_value"] <= 1
        assert np.isfinite(body["statistic"])


@pytest.mark.parametrize("kind", alerting.KINDS)
def test_a_healthy_day_is_quiet(kind):
    # The promise is one alert in 100 such days, so any alert on this one fails.
    assert alerting.false_alerts(kind, days=1) == 0


def test_both_changes_fire_within_two_windows():
    runs = 30
    for share, _ in alerting.detection("i.i.d.", healthy=7, runs=runs).values():
        assert share >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.parametrize(("slow", "fires_early"), [(slice(40, 60), False), (slice(0, 100), True)])
def test_an_open_window_fires_for_a_shift_and_not_for_one_busy_spell(slow, fires_early):
    samples = np.random.default_rng(0).lognormal(0, 0.25, (40, 400))
    samples[37, slow] *= 4
    fired = Replay().add_windows(samples).fired
    assert (37.25 * 300 in [event.at for event in fired]) == fires_early
