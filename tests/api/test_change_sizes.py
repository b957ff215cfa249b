"""/change and /explain on pods that come and go: the size, the time and the name of a change."""

import numpy as np
import pytest

from quantband.api.context import ApiLimits
from quantband.query.causes import sentence_for
from quantband.query.limits import QueryLimits
from quantband.query.queries import Queries
from quantband.series.name import series_name
from quantband.series.report import iso_time
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.store.test_pools import settle
from tests.support.streams import START, write
from tests.support.windows import WIDTH

END = 42


def moment(window):
    return START + window * WIDTH


@pytest.fixture
def run_pod(store):
    """Writes a pod's values from one window to another. Each spell is a factor, and from when to when."""
    rng = np.random.default_rng(0)

    def run(first, last, *spells, size=100, spread=0.5, **labels):
        times = np.sort(rng.uniform(first, last, round((last - first) * size)))
        values = rng.lognormal(0, 0.05) * rng.lognormal(4.6, spread, len(times))
        for factor, start, end in spells:
            values[(start <= times) & (times < end)] *= factor
        if len(times):
            name = series_name("web_ms", {key: str(value) for key, value in labels.items()})
            write(store, name, values, moment(times).tolist())

    return run


@pytest.fixture
def ask(make_client):
    def get(path, limits=None, **params):
        client = make_client(clock=lambda: moment(END), limits=limits or ApiLimits())
        answer = client.get(path, params=params)
        assert answer.status_code == 200, answer.text
        return answer.json()

    return get


def named(body):
    return [finding["labels"] for finding in body["findings"]]


def deploy(run_pod, factor, rollout=0.0, at=30, end=END):
    """Each new pod is twice as slow for two minutes, and takes the node of an old one."""
    for pod in range(8):
        born = at + rollout * pod / 8
        run_pod(0, born, pod=f"a{pod}", node=pod, version=1)
        run_pod(born, end, (factor, 0, END), (2, born, born + 0.4), pod=f"b{pod}", node=pod, version=2)


@pytest.mark.parametrize("path", ["/explain", "/change"])
def test_the_pools_change_is_that_of_compare(run_pod, ask, path):
    for pod in range(6):
        run_pod(0, END, (4 if pod < 2 else 1, 30, END), pod=pod, zone=pod // 2)
    body = ask(path, match="web_ms", at=moment(30))
    sides = {
        f"{a}_{edge}": body[b][edge]
        for a, b in (("a", "before"), ("b", "after"))
        for edge in ("start", "end")
    }
    chart = ask("/compare", a_match="web_ms", levels="0.5,0.9", **sides)["quantiles"]
    for own, shown in zip(body["pool"]["quantiles"], chart, strict=True):
        assert [own["ratio"], own["lower"], own["upper"]] == pytest.approx(
            [shown["ratio"][key] for key in ("estimate", "lower", "upper")]
        )
    assert body["summary"].startswith(f"{chart[1]['ratio']['estimate']:.3g}× slower at p90")
    assert (body["pool"]["start"], body["pool"]["end"]) == (iso_time(moment(30)), iso_time(moment(36)))
    assert not body["ended"]


@pytest.mark.parametrize(("path", "at"), [("/explain", None), ("/explain", 30), ("/change", 28)])
@pytest.mark.parametrize("windows", [1, 3])
def test_a_change_that_ended_is_sized_over_the_time_that_it_lasted(run_pod, ask, path, at, windows):
    for pod in range(4):
        run_pod(0, END, (5, 30, 30 + windows), pod=pod)
    body = ask(path, match="web_ms", **({"at": moment(at)} if at else {}))
    assert (body.get("findings") or body["quantiles"])[0]["ratio"] == pytest.approx(5, rel=0.1)
    assert body["pool"]["quantiles"][0]["ratio"] == pytest.approx(5, rel=0.1)
    assert body["summary"].endswith(f"the {5 * windows}m from {iso_time(moment(30))}, and then it ended")
    assert body["ended"]


@pytest.mark.parametrize("at", [{}, {"at": moment(36)}])
def test_a_change_that_only_eased_has_not_ended(run_pod, ask, at):
    for pod in range(4):
        run_pod(0, END, (1.3, 36, END), (8, 36, 37), pod=pod)
    body = ask("/explain", match="web_ms", **at)
    assert (body["at"], body["ended"], body["after"]["windows"]) == (iso_time(moment(36)), False, 6)


@pytest.mark.parametrize("rare", [0.05, 0.3, 3])
@pytest.mark.parametrize("is_replaced", [False, True])
def test_rare_series_do_not_widen_the_band(run_pod, ask, rare, is_replaced):
    for pod in range(4):
        for name, first, last in [("a", 10, 30), ("b", 30, 36)] if is_replaced else [("a", 10, 36)]:
            run_pod(first, last, (1.3, 30, END), size=400, pod=f"{name}{pod}", status=200)
            run_pod(
                first + 20 * (pod > 1 and last - first > 20),
                last,
                (30, 0, END),
                size=4 * rare / (1 + pod),
                spread=2,
                pod=f"{name}{pod}",
                status=500,
            )
    plain, mixed = (
        ask("/change", match=match, at=moment(30))["quantiles"][0]
        for match in ('web_ms{status="200"}', "web_ms")
    )
    assert mixed["lower"] < 1.3 < mixed["upper"]
    assert np.log(mixed["upper"] / mixed["lower"]) < 1.5 * np.log(plain["upper"] / plain["lower"])


@pytest.mark.parametrize("second", [1, 1.6])
def test_with_no_moment_the_latest_change_is_given(run_pod, ask, store, second):
    for pod in range(8):
        zone = pod % 2
        run_pod(0, 18, pod=f"a{pod}", version=1, zone=zone)
        run_pod(18, 25, (3, 0, END), pod=f"b{pod}", version=2, zone=zone)
        run_pod(25, END, (second if zone else 1, 35, END), pod=f"c{pod}", version=1, zone=zone)
    body = ask("/explain", match="web_ms")
    labels, at = ({"zone": "1"}, 35) if second > 1 else ({"version": "2"}, 18)
    assert (named(body), body["at"], body["ended"]) == ([labels], iso_time(moment(at)), second == 1)
    selection = Queries(store, QueryLimits(1000, 30_000, 10**6), lambda: moment(END)).select(match="web_ms")
    assert ("zone=1 is" in (sentence_for(selection, moment(36)) or "")) == (second > 1)
    assert "version=2 is" in sentence_for(selection, moment(19))


def test_a_slow_release_has_not_ended_when_another_as_slow_replaces_it(run_pod, ask):
    for pod in range(4):
        for version, (first, last) in enumerate([(0, 30), (30, 34), (34, END)]):
            run_pod(first, last, (3, 30, END), pod=f"{version}-{pod}", version=version)
    assert not ask("/explain", match="web_ms")["ended"]


@pytest.mark.parametrize("rollout", [0, 2])
@pytest.mark.parametrize("factor", [1, 1.5])
def test_a_release_is_named_if_it_stays_slow(run_pod, ask, rollout, factor):
    deploy(run_pod, factor, rollout)
    for at in ({}, {"at": moment(30)}):
        body = ask("/explain", series="web_ms", **at)
        assert named(body) == [{"version": "2"}] * (factor > 1)
        assert factor == 1 or (body["at"], body["ended"]) == (iso_time(moment(30)), False)
    assert ask("/change/web_ms", at=moment(30))["verdict"] == ("slower" if factor > 1 else "no_clear_change")


def test_pods_that_are_all_new_are_judged_with_a_caveat(run_pod, ask):
    deploy(run_pod, 3, at=END - 1)
    body = ask("/explain", series="web_ms")
    assert (named(body), "may still be warming up" in body["summary"]) == ([{"version": "2"}], True)


@pytest.mark.parametrize(("path", "name"), [("/change/web_ms", {}), ("/change", {"match": "web_ms"})])
def test_too_many_members_are_judged_by_their_pool(run_pod, ask, store, path, name):
    for first in range(0, END, 6):
        for pod in range(3):
            run_pod(first, first + 6, (2, 30, END), pod=f"{first}-{pod}")
    settle(PoolJudge(store))
    body = ask(path, ApiLimits(query_series=8), at=moment(30), span="1h", **name)
    assert (body["verdict"], body["before"]["count"], body["after"]["count"]) == ("slower", 5400, 3600)
    assert body["quantiles"][0]["lower"] < 2 < body["quantiles"][0]["upper"]
    assert "their pools were judged" in body["warnings"][0]
