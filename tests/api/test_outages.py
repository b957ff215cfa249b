"""Deploys, `/change` and `/explain` where requests fail."""

import pytest

from quantband.api.context import Context
from quantband.cli.moments import change_report, explain_report
from quantband.query.causes import sentence_for
from quantband.series.report import iso_time
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.support.outcomes import WAYS, post_outcomes
from tests.support.pools import settle
from tests.support.streams import START
from tests.support.windows import WIDTH

AT, USUAL = START + 12 * WIDTH, 0.002


def get(client, path, **query):
    answer = client.get(path, params=query)
    assert answer.status_code == 200, answer.text
    return answer.json()


def release(client, old, new, way="codes", factor=0.6):
    for seed, pod in enumerate("ab"):
        post_outcomes(client, f'pod="{pod}1",version="1"', [old] * 12, way, seed=seed, size=300)
    for seed, pod in enumerate("ab", 2):
        labels = f'pod="{pod}2",version="2"'
        post_outcomes(client, labels, [new] * 6, way, first=12, factor=factor, seed=seed, size=300)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("share", [0.1, 1])
def test_a_release_that_fails_more_is_never_faster(store, client, way, share):
    release(client, USUAL, share, way)
    change, (deploy,) = get(client, "/change", match="web", at=AT), get(client, "/deploys")["deploys"]
    assert (change["verdict"], deploy["verdict"]) == ("slower", "worse")
    assert change["p_value"] < 0.05
    explained = [get(client, "/explain", match="web", **query) for query in ({"at": AT}, {})]
    for body in (change, deploy, *explained):
        assert body["failures"]["verdict"] == "more"
        assert body["failures"]["new"]["estimate"] == pytest.approx(share, abs=0.02)
        assert "faster" not in body["summary"]
    for body in explained:
        assert [own["labels"] for own in body["failures"]["findings"]] == [{"version": "2"}]
        assert (body["at"], body["findings"]) == (iso_time(AT), [])
    paged = sentence_for(Context(store).queries.select(match="web"), AT)
    assert paged.startswith("more requests failed")
    assert "version=2 fails" in paged
    assert "more requests failed" in change_report(change)
    assert "  version=2 fails" in explain_report(explained[0])


@pytest.mark.parametrize("share", [0, 0.05])
def test_the_same_failures_on_both_sides_leave_the_verdict_to_latency(client, share):
    release(client, share, share)
    change, (deploy,) = get(client, "/change", match="web", at=AT), get(client, "/deploys")["deploys"]
    assert (change["verdict"], deploy["verdict"]) == ("faster", "better")
    assert change["quantiles"][0]["ratio"] == pytest.approx(0.6, abs=0.03)
    assert (change["failures"]["suspect"], deploy["failures"]["suspect"]) == (False, False)
    assert "fail" not in get(client, "/explain", match="web")["summary"]


def test_a_rise_that_is_not_sure_withholds_the_good_word(client):
    release(client, 0, 0.005)
    change, (deploy,) = get(client, "/change", match="web", at=AT), get(client, "/deploys")["deploys"]
    assert (change["verdict"], deploy["verdict"]) == ("no_clear_change", "too_early")
    assert all("may" in body["summary"] for body in (change, deploy))


def test_a_release_that_ends_an_outage_is_no_error(client):
    release(client, 1, 0)
    assert get(client, "/change", match="web", at=AT)["verdict"] == "no_clear_change"
    assert get(client, "/deploys")["deploys"][0]["verdict"] == "better"


@pytest.mark.parametrize(("factor", "word"), [(1, "better"), (2, "worse")])
@pytest.mark.parametrize(("share", "way"), [(0.3, "codes"), (0.08, "flags")])
def test_a_release_that_mends_failures_is_better_unless_it_is_slower(client, share, way, factor, word):
    release(client, share, USUAL, way, factor)
    (deploy,) = get(client, "/deploys")["deploys"]
    assert (deploy["verdict"], "fails less often" in deploy["summary"]) == (word, True)
    for route in ("/change", "/explain"):
        assert "fewer requests failed" in get(client, route, match="web", at=AT)["summary"]


def test_an_outage_that_had_passed_is_no_credit_to_the_next_release(client):
    post_outcomes(client, 'pod="a",version="1"', [USUAL] * 4 + [0.5] * 4 + [USUAL] * 4)
    post_outcomes(client, 'pod="b",version="2"', [USUAL] * 6, first=12, seed=1)
    assert get(client, "/deploys")["deploys"][0]["verdict"] in ("no_clear_change", "too_early")
    assert get(client, "/change", match="web", at=AT)["summary"] == "no clear change"


def test_a_release_that_is_slower_too_is_told_as_both(client):
    release(client, USUAL, 0.2, factor=2.5)
    summary = get(client, "/explain", match="web")["summary"]
    assert summary.index("failed") < summary.index("slower")


@pytest.mark.parametrize(("new", "word"), [(0.3, "worse"), (USUAL, "too_early")])
def test_an_outage_of_both_releases_is_not_blamed_on_the_new_one(client, new, word):
    shared = [1] * (new == USUAL)
    post_outcomes(client, 'pod="a",version="1"', [USUAL] * 15 + (shared or [USUAL]) + [USUAL] * 2)
    post_outcomes(client, 'pod="b",version="2"', [new] * 3 + (shared or [new]) + [new] * 2, first=12, seed=1)
    (deploy,) = get(client, "/deploys")["deploys"]
    assert (deploy["verdict"], deploy["basis"]) == (word, "side_by_side")
    assert deploy["failures"]["suspect"] == (word == "worse")


@pytest.mark.parametrize("where", [{"route": "pay"}, {"pod": "b"}, {}])
def test_an_outage_is_found_with_its_place_and_its_end(client, where):
    for seed, (route, pod) in enumerate((route, pod) for route in ("pay", "cart") for pod in "abc"):
        share = 0.4 if where.items() <= {"route": route, "pod": pod}.items() else USUAL
        shares = [USUAL] * 12 + [share] * 2 + [USUAL] * 4
        post_outcomes(client, f'pod="{pod}",route="{route}"', shares, seed=seed, size=100)
    body = get(client, "/explain", match="web")
    failures = body["failures"]
    assert [own["labels"] for own in failures["findings"]] == [where] * bool(where)
    assert (failures["start"], failures["end"], body["ended"]) == (iso_time(AT), iso_time(AT + 600), True)


def test_a_series_of_successes_is_judged_with_its_failures_and_one_of_failures_alone(client):
    post_outcomes(client, 'job="a"', [0.1] * 12 + [1] * 6)
    assert get(client, "/change", match='web{code="200"}', at=AT)["verdict"] == "slower"
    body = get(client, "/change", match='web{code="500"}', at=AT)
    assert (body["verdict"], body["failures"]) == ("no_clear_change", None)


def test_a_selector_of_successes_sees_a_release_that_has_none(client):
    release(client, USUAL, 1)
    assert get(client, "/change", match='web{code="200"}', at=AT)["verdict"] == "slower"


def test_an_outage_that_both_releases_had_does_not_hide_a_rise(client):
    post_outcomes(client, 'pod="a",version="1"', [0] * 15 + [1, 0, 0])
    post_outcomes(client, 'pod="b",version="2"', [0.1] * 3 + [1, 0.1, 0.1], first=12, factor=0.5, seed=1)
    (deploy,) = get(client, "/deploys")["deploys"]
    assert (deploy["verdict"] != "better", deploy["failures"]["suspect"]) == (True, True)


def test_a_canary_and_a_change_may_name_a_pool(store, make_client):
    client = make_client(clock=lambda: AT + WIDTH)
    post_outcomes(client, 'pod="a",track="stable"', [USUAL] * 13)
    post_outcomes(client, 'pod="b",track="canary"', [USUAL] * 12 + [1])
    settle(PoolJudge(store))
    pools = {"canary": 'web{track="canary"}', "baseline": 'web{track="stable"}'}
    assert store.roster.named(pools["canary"])
    assert get(client, "/canary", **pools, start=AT)["verdict"] == "fail"
    assert get(client, f"/change/{pools['canary']}", at=AT)["verdict"] == "slower"
