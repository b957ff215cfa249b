"""The canary gate where requests fail."""

import numpy as np
import pytest

from benchmarks.gates import is_ever_more
from tests.support.outcomes import WAYS, post_outcomes
from tests.support.streams import START
from tests.support.windows import WIDTH


@pytest.fixture
def client(make_client):
    return make_client(clock=lambda: START + 2 * WIDTH)


def gate(client, old, new, way="codes", also="", **query):
    post_outcomes(client, 'track="stable"', old, way, size=2000)
    post_outcomes(client, 'track="canary"', new, way, size=2000, factor=0.7, seed=1)
    sides = {"canary": f'web{{track="canary"{also}}}', "baseline": f'web{{track="stable"{also}}}'}
    return client.get("/canary", params=sides | query).raise_for_status().json()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        (0, 1, "fail"),
        (0.002, 0.1, "fail"),
        (0, 0.008, "inconclusive"),
        (0.05, 0.05, "pass"),
        (0, 0.001, "pass"),
    ],
)
def test_a_faster_canary_passes_only_if_it_fails_no_more(client, way, old, new, verdict):
    body = gate(client, [old] * 2, [new] * 2, way)
    assert (body["verdict"], "fail" in body["reason"]) == (verdict, verdict != "pass")
    assert body["failures"]["new"]["estimate"] == pytest.approx(new, abs=0.015)
    assert body["canary_count"] + body["failures"]["new"]["count"] == 4000
    if new < 1:
        assert (body["canary_pods"], body["quantiles"][0]["estimate"]) == (1, pytest.approx(0.7, abs=0.02))


@pytest.mark.parametrize(("share", "verdict"), [(0, "pass"), (0.2, "fail"), (1, "fail")])
def test_a_selector_of_successes_does_not_hide_the_failures(client, share, verdict):
    assert gate(client, [0, 0], [share] * 2, also=',code="200"')["verdict"] == verdict


def test_a_baseline_that_is_down_gives_nothing_to_compare_with(client):
    body = gate(client, [1, 1], [0, 0])
    assert (body["verdict"], "baseline has no successful" in body["reason"]) == ("inconclusive", True)


def test_the_tolerance_can_be_widened(client):
    assert gate(client, [0, 0], [0.1, 0.1], failure_tolerance="20%")["verdict"] == "pass"


@pytest.mark.parametrize(("share", "spell"), [(0.01, 1), (0.01, 20), (0.05, 20)])
def test_spells_on_both_sides_seldom_fail_a_canary_and_a_real_rise_does(share, spell):
    rng = np.random.default_rng(0)
    assert sum(is_ever_more(rng, share, share, spell) for _ in range(100)) <= 9
    assert sum(is_ever_more(rng, share, share + 0.1, spell) for _ in range(20)) >= 19
