"""Rules over pools, against a real Redis."""

import json

import numpy as np
import pytest

from quantband.alerts.report import event_body
from quantband.config.rules import RuleConfig, rule_set
from quantband.fold.backtest import backtest
from quantband.series.profile import Profile
from quantband.store.positions import Partition
from quantband.store.upkeep.backup import export_lines, import_lines
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.support import pools
from tests.support.pools import send
from tests.support.processes import sample
from tests.support.streams import START, message
from tests.support.waiting import wait_until

RULES = rule_set([RuleConfig(name="regions", by=["region"])], with_default=True)
POOL, NOW = 'web{region="ap"}', START + 1e6


def fleet(windows=16, slow=range(10, 99)):
    """Two regions, whose pods are each replaced every six windows. In `ap` they slow down, and pod 3 most."""
    rng, series = np.random.default_rng(0), {}
    for region in ("ap", "eu"):
        for pod in range(6):
            times = START + np.arange(windows * 60) * 5.0
            window = np.arange(len(times)) // 60
            factor = np.where(np.isin(window, slow) & (region == "ap"), 3 if pod == 3 else 1.6, 1)
            values, lives = factor * rng.lognormal(4.6, 0.5, len(times)), (window + pod) // 6
            for life in np.unique(lives):
                series[f'web{{pod="{pod}-{life}",region="{region}"}}'] = (
                    times[lives == life],
                    values[lives == life],
                )
    return series


def settle(*judges, now=NOW):
    pools.settle(*judges, now=now)


def history(store):
    return [(e.series, e.alert.rule, e.state, e.at) for e in store.alerts.history(-np.inf, np.inf, None)]


@pytest.fixture
def store(make_store):
    return make_store(rules=RULES)


def test_a_region_fires_once_names_its_worst_pod_and_outlives_its_pods(store, make_client):
    send(store, fleet())
    settle(PoolJudge(store))
    client = make_client(clock=lambda: START + 16 * 300)
    (alert,) = client.get("/alerts").json()["alerts"]
    assert history(store) == [(POOL, "regions", "firing", START + 11 * 300)]
    assert (alert["series"], alert["stale"]) == (POOL, False)
    assert alert["members"][0].startswith('web{pod="3-')
    assert alert["members"][0] in alert["summary"]
    metrics = client.get("/metrics").text
    assert [sample(metrics, "quantband_violation", series=name) for name in (POOL, 'web{region="eu"}')] == [
        1,
        0,
    ]
    assert metrics.count("# TYPE quantband_violation gauge") == 1
    assert [event.series for event in store.alerts.undelivered("sink").events] == [POOL]


def test_a_backfill_a_live_run_on_racing_processes_and_a_backtest_agree(store, make_store):
    series, live = fleet(windows=20, slow=range(10, 14)), make_store(prefix="live", rules=RULES)
    judges = PoolJudge(live), PoolJudge(make_store(prefix="live", rules=RULES))
    for window in range(20):
        send(live, series, START + 300 * window, START + 300 * (window + 1))
        settle(*judges, now=NOW + 10 * window)
    send(store, series)
    settle(PoolJudge(store))
    tested = [(e.series, e.alert.rule, e.state, e.at) for e in backtest(series, RULES, lambda _: Profile())]
    assert [state for *_, state, _ in tested] == ["firing", "resolved"]
    assert history(store) == history(live) == tested


def test_a_pool_waits_for_members_that_are_still_arriving_and_for_a_slow_partition(store):
    series, judge = fleet(), PoolJudge(store)
    store.positions.expect("metrics", 1)
    for second, name in enumerate(series):
        send(store, {name: series[name]})
        judge.run(NOW + second)
    settle(judge, now=NOW + len(series))
    assert history(store) == []
    store.positions.caught_up([(Partition("metrics", "id", 0), NOW + 99)])
    for now in (NOW + 90, NOW + 95):
        settle(judge, now=now)
    assert history(store) == [(POOL, "regions", "firing", START + 11 * 300)]


def test_a_backup_keeps_a_pools_alert_and_a_removed_rule_resolves_it(store, make_store):
    send(store, fleet())
    settle(PoolJudge(store))
    restored = make_store(prefix="restored")
    import_lines(restored, list(export_lines(store)))
    assert [active.series for active in restored.alerts.active()] == [POOL]
    settle(PoolJudge(restored))
    assert event_body(restored.alerts.history(-np.inf, np.inf, None)[-1])["reason"] == "rule_changed"
    assert (restored.alerts.active(), [key for key in restored.pools.listed() if key.rule]) == ([], [])


def test_a_running_service_judges_its_pools(launch, tmp_path):
    config = tmp_path / "rules.yaml"
    config.write_text(json.dumps({"rules": [{"name": "all", "by": [], "slo": {"limits": {"p50": 115}}}]}))
    service = launch("serve", config=config).ready()
    body = b"\n".join(
        message(name, values.tolist(), times.tolist()) for name, (times, values) in fleet().items()
    )
    service.http.post("/observations", content=body).raise_for_status()
    (alert,) = wait_until(lambda: service.http.get("/alerts?rule=all").json()["alerts"])
    assert alert["series"] == "web"
    assert all('region="ap"' in member for member in alert["members"])
