"""The search for what changed: the smallest explanation, and none where nothing did."""

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.questions import FLEETS, PODS, SLOWDOWNS, changed, draw, explained, latest, onset

INDEPENDENT = FLEETS["independent"]
FEW = PODS[:40]


def most_by_chance(runs):
    return binom.ppf(0.99, runs, 0.05)


@pytest.mark.parametrize(
    "slowdowns",
    [
        *([slowdown] for slowdown in SLOWDOWNS),
        [({"region": "ap"}, 1.3), ({"pod": "web-002"}, 3.0)],
        [({"region": "ap"}, 1.3), ({"version": "v1"}, 1.5)],
        [({}, 1.3), ({"region": "eu"}, 2.0)],
        [({"region": region}, 1.3) for region in ("eu", "us", "ap")],
        [({"region": "eu"}, 1.4), ({"region": "us"}, 0.7)],
    ],
    ids=str,
)
def test_the_findings_are_just_what_changed(slowdowns):
    findings = explained(draw(np.random.default_rng(1), INDEPENDENT, 6, slowdowns), 6)
    assert sorted(str(finding.labels) for finding in findings) == sorted(str(own) for own, _ in slowdowns)
    for finding in findings:
        members = [pod for pod in PODS if finding.labels.items() <= pod.items()]
        factor = np.prod([by for own, by in slowdowns if all(own.items() <= pod.items() for pod in members)])
        assert finding.lower < factor < finding.upper
        assert finding.series == len(members)


@pytest.mark.parametrize("fleet", FLEETS)
@pytest.mark.parametrize("before", [6, 12])
def test_steady_pods_that_differ_seldom_give_a_finding(fleet, before):
    rng, runs = np.random.default_rng(2), 20
    found = [explained(draw(rng, FLEETS[fleet], before, pods=FEW), before, FEW) for _ in range(runs)]
    assert sum(map(bool, found)) <= most_by_chance(runs)


@pytest.mark.parametrize("fleet", FLEETS)
def test_one_steady_series_is_seldom_called_changed(fleet):
    rng, runs = np.random.default_rng(3), 100
    wrong = sum(changed(draw(rng, FLEETS[fleet], 18, pods=PODS[:1]), 18) for _ in range(runs))
    assert wrong <= most_by_chance(runs)


def test_the_yardstick_is_the_variation_between_windows():
    rng, runs = np.random.default_rng(4), 100
    steady = (draw(rng, INDEPENDENT, 18, pods=PODS[:1]) for _ in range(runs))
    wrong = sum(changed(values * rng.lognormal(0, 0.5, (1, 24, 1)), 18) for values in steady)
    assert wrong <= most_by_chance(runs)


@pytest.mark.parametrize(("factor", "expected"), [(1.0, []), (1.6, [{"version": "new"}])])
def test_a_deploys_new_pods_are_compared_with_the_old(factor, expected):
    pods = [*PODS[:160], *(pod | {"version": "new"} for pod in PODS[160:])]
    values = draw(np.random.default_rng(5), INDEPENDENT, 12, [({"version": "new"}, factor)], pods)
    values[160:, :12] = values[:40, 12:] = np.nan
    assert [finding.labels for finding in explained(values, 12, pods)] == expected


def test_the_peak_of_a_change_that_lasts_does_not_make_the_rest_a_fall():
    rng = np.random.default_rng(7)
    for _ in range(8):
        values = draw(rng, INDEPENDENT, 14, [({"region": "ap"}, 2)], FEW)
        values[2::4, 14:16] *= 3
        point = latest(values, FEW)
        assert (point.at, point.has_ended) == (14, False)


@pytest.mark.parametrize(("pods", "expected"), [(1, 12), (40, 25)])
def test_one_pods_newest_window_does_not_hide_the_change_before(pods, expected):
    values = draw(np.random.default_rng(8), INDEPENDENT, 12, [({"region": "ap"}, 2)], FEW, after=14)
    values[:pods, -1] *= 8
    assert latest(values, FEW).at == expected


def test_the_search_finds_when_a_change_began():
    assert onset(draw(np.random.default_rng(6), INDEPENDENT, 9, SLOWDOWNS[2:3], after=8)) == 9
