"""Verdicts on deploys, through the API and a real Redis."""

import math
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.deploys import CASES, is_worse_within
from benchmarks.rollouts import POOL, START, Rollout
from quantband.api.access import Access
from quantband.api.context import ApiLimits, Context
from quantband.cli.main import main
from quantband.gates.deploys import keep_verdicts
from quantband.gates.rollout import by_pod
from quantband.series.profile import Profile
from quantband.series.roles import Roles
from quantband.store.upkeep.backup import export_lines, import_lines
from tests.support.pools import send

SMALL = Rollout(pods=6, rate=1, before=3600)


def pods(*lives, load=lambda minutes: 1):
    """Each life has labels, the minutes from and until which it sends, and its speed. It starts cold."""
    rng, series = np.random.default_rng(0), {}
    for labels, first, last, factor in sorted(lives, key=lambda life: life[1]):
        minutes = np.arange(first, last, 1 / 60)
        values = factor * load(minutes) * rng.lognormal(4, 0.5, len(minutes)) * (1 + (minutes < first + 2))
        before = series.get(f"web{{{labels}}}", ([], []))
        series[f"web{{{labels}}}"] = np.append(before[0], START + 60 * minutes), np.append(before[1], values)
    return {
        name: (times[times.argsort()], values[times.argsort()]) for name, (times, values) in series.items()
    }


def release(version, first, last, factor=1, names="abc"):
    return [(f'pod="{name}",version="{version}"', first, last, factor) for name in names]


def verdicts(client, **query):
    answer = client.get("/deploys", params=query)
    assert answer.status_code == 200, answer.text
    return [own["verdict"] for own in answer.json()["deploys"]]


def test_the_study_in_small():
    rollout = replace(CASES["quiet"], after=1860)
    assert sum(is_worse_within(30, rollout, seed) for seed in range(8)) == 0
    assert sum(is_worse_within(30, replace(rollout, slowdown=1.2), seed) for seed in range(8)) >= 7


@pytest.mark.parametrize(("slowdown", "word"), [(1, "no_clear_change"), (1.3, "worse"), (0.7, "better")])
def test_a_verdict_is_too_early_then_given_then_final(store, client, slowdown, word):
    series, at, said = replace(SMALL, slowdown=slowdown).fleet(0), SMALL.begins(0), []
    for start, end in ((-math.inf, 240), (240, 1800), (1800, math.inf)):
        send(store, series, at + start, at + end)
        (deploy,) = client.get("/deploys", params={"match": "rpc_ms", "last": "1d"}).json()["deploys"]
        said.append((deploy["verdict"], deploy["final"]))
    assert said == [("too_early", False), (word, False), (word, True)]
    assert (deploy["series"], deploy["labels"], deploy["previous"]) == (
        POOL,
        {"version": "2"},
        {"version": "1"},
    )
    assert deploy["quantiles"][0]["lower"] < slowdown < deploy["quantiles"][0]["upper"]
    assert verdicts(client, series=POOL) == verdicts(client) == [word]
    assert verdicts(client, end=at - 1) == []


@pytest.mark.parametrize(("factor", "word"), [(1, "no_clear_change"), (1.4, "worse")])
def test_load_that_hits_both_releases_is_not_blamed_on_the_canary(store, client, factor, word):
    lives = release(1, 0, 140) + release(2, 60, 140, factor, "de")
    send(store, pods(*lives, load=lambda minutes: 1 + 2 * (minutes > 62)))
    (deploy,) = client.get("/deploys").json()["deploys"]
    assert (deploy["verdict"], deploy["basis"]) == (word, "side_by_side")


def test_a_drift_is_not_blamed_on_a_release(store, client):
    lives = release(1, 0, 70) + release(2, 70, 150, names="def")
    send(store, pods(*lives, load=lambda minutes: 1.3 ** (minutes / 60)))
    assert verdicts(client) == ["no_clear_change"]


@pytest.mark.parametrize(
    "lives",
    [
        release(1, 0, 60) + release(2, 60, 90, 1.5, "def") + release(1, 90, 130, names="ghi"),
        release(1, 0, 60) + release(2, 60, 90, 1.5) + release(1, 90, 130),
        release(1, 0, 130) + release(2, 60, 90, 1.5, "d"),
        release(1, 0, 60, 1, "a") + release(2, 60, 90, 1.5, "b") + release(1, 90, 130, 1, "c"),
        [('version="1"', 0, 60, 1), ('version="2"', 60, 90, 1.5), ('version="1"', 90, 130, 1)],
    ],
    ids=["new pods", "the same series", "a withdrawn canary", "one pod", "no instance label"],
)
def test_a_rollback_is_judged_too(store, client, lives):
    send(store, pods(*lives))
    deploys = client.get("/deploys").json()["deploys"]
    assert [(own["verdict"], own["rollback"]) for own in deploys] == [("worse", False), ("better", True)]
    assert deploys[1]["summary"].startswith('The rollback to version="1" is faster than version="2"')


def test_pods_that_no_label_shows_may_warm_up_through_the_rollout(store, client):
    swaps = range(60, 80, 2)
    lives = [('version="1"', 20, at, 1) for at in swaps] + [('version="2"', at, 100, 1) for at in swaps]
    series = pods(*lives)
    for start, end in ((0, 71), (71, 76), (76, 81), (81, 100)):
        send(store, series, START + 60 * start, START + 60 * end)
        assert verdicts(client) != ["worse"]
    assert verdicts(client) == ["no_clear_change"]


def test_a_final_verdict_outlasts_its_windows_and_one_from_hours_says_so(make_store, make_client):
    series = pods(*release(1, 0, 180), *release(2, 180, 600, 1.15))
    series = {name.replace("web", "web" + "2" * copy): own for name, own in series.items() for copy in (0, 1)}
    store = make_store(profiles=lambda _: Profile(retention=7200.0))
    send(store, {name: own for name, own in series.items() if name.startswith("web{")}, end=START + 60 * 260)
    keep_verdicts(Context(store, clock=lambda: START + 60 * 260).queries)
    send(
        store, {name: own for name, own in series.items() if name.startswith("web{")}, start=START + 60 * 260
    )
    send(store, {name: own for name, own in series.items() if name.startswith("web2")})
    kept, late = make_client(store=store).get("/deploys").json()["deploys"]
    assert (kept["verdict"], late["verdict"]) == ("worse", "no_clear_change")
    assert "from whole hours or days" in late["summary"]


def test_a_verdict_given_during_a_backfill_is_made_again(store, client):
    send(store, pods(*release(1, 0, 60), *release(2, 60, 140, 1, "d")))
    assert verdicts(client) == ["no_clear_change"]
    send(store, pods(*release(2, 60, 140, 2, "efghij")))
    assert verdicts(client) == ["worse"]


def test_a_pool_over_the_limits_is_judged_by_the_pods_that_fit(store, make_client):
    send(store, replace(SMALL, slowdown=1.5).fleet(0))
    assert verdicts(make_client(limits=ApiLimits(query_series=8))) == ["worse"]


def test_a_deploy_that_is_first_judged_a_day_late_reads_fewer_pods_but_keeps_its_canary(store, client):
    fleet = release(1, 40, 90, names=range(32)) + release(2, 60, 90, 2, "ab") + release(1, 1600, 1601, 1, "z")
    send(store, pods(*fleet))
    canary = client.get("/deploys").json()["deploys"][0]
    assert canary["verdict"] == "worse"
    assert "2 pods against 30" in canary["summary"]


def test_a_mark_is_a_write_that_can_be_repeated_and_is_in_backups(store, make_store, make_client):
    send(store, pods(('region="eu"', 0, 120, 1), load=lambda minutes: 1 + 0.3 * (minutes > 61)))
    client = make_client(access=Access(write_tokens=("w",)))
    mark, token = {"match": "web", "name": "flag", "at": START + 61 * 60}, {"Authorization": "Bearer w"}
    assert client.post("/deploys", json=mark).status_code == 401
    for body in (mark, mark, *[{"match": "web", "name": "now"}] * 2):
        assert client.post("/deploys", json=body, headers=token).status_code == 200
    assert verdicts(client, match="web") == ["worse", "too_early"]
    restored = make_store(prefix="restored")
    import_lines(restored, list(export_lines(store)))
    assert make_client(store=restored).get("/deploys").json() == client.get("/deploys").json()


@pytest.mark.parametrize(
    "body", [{"match": "a{", "name": "x"}, {"match": "a"}, {"match": "a", "name": "x", "at": "?"}]
)
def test_a_bad_mark_is_refused(client, store, body):
    assert client.post("/deploys", json=body).status_code == 422
    assert store.deploys.marks() == []


def test_the_command_prints_a_line_for_each_deploy(store, client, monkeypatch):
    send(store, pods(*release(1, 0, 30), *release(2, 30, 60, 2, "def")))
    body = client.get("/deploys").json()
    monkeypatch.setattr("quantband.cli.client.read", lambda *_, **__: body)
    line = CliRunner().invoke(main, ["deploys", "web"]).output
    assert line.split()[1:5] == ["worse", "web:", 'version="2"', "is"]


def test_nothing_to_list(client):
    assert verdicts(client) == []
    assert client.get("/deploys", params={"match": "web"}).status_code == 404


@pytest.mark.parametrize("label", ["pod", "shop_pod", "k8s.pod.name", "task", "task_name", "hostname", "box"])
def test_the_gate_tells_pods_apart_by_the_instance_role_and_not_by_their_processes(store, label):
    send(
        store, pods(*((f'container="{c}",{label}="{n}",pid="{n}{c}"', 0, 3, 1) for n in "abc" for c in "xy"))
    )
    side = Context(store).queries.select(match="web").own_windows(-math.inf)
    roles = Roles(instance=("box",)) if label == "box" else Roles()
    assert list(map(len, by_pod(side, side, None, roles))) == [3, 3]
