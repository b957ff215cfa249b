"""The alert rules, from the file and as the chart renders them, run by promtool on an hour of samples."""

import re
import subprocess

import pytest
import yaml

from tests.deploy.chart import CHART, VALUES, Release
from tests.support.tools import need

FILE = yaml.safe_load((CHART / "files/alerts.yml").read_text())
ALERTS = [rule["alert"] for group in FILE["groups"] for rule in group["rules"]]

WORKERS, MESSAGES = 'up{job="quantband-worker"}', 'quantband_messages_total{transport="kafka"}'
LAG, CAUGHT_UP = 'quantband_consumer_lag{topic="metrics"}', "quantband_caught_up_timestamp_seconds{}"
VIOLATION = 'quantband_violation{series="a{b=\\"c d\\"}",rule="slo",severity="critical",instance="api:8000"}'
PAGE = 'quantband_page{series="a",rule="slo",severity="critical",instance="api:8000"}'
PAGES_READ = 'quantband_pages_timestamp_seconds{instance="api:8000"}'
UNSCRAPED = {PAGES_READ: "0+60x58 stale", "quantband_series{}": "50x58 stale"}
UNSAID = dict.fromkeys(("cause", "deploy", "members", "runbook_url", "others"), "")
HEALTHY = {
    'up{job="quantband-store"}': "1x60",
    'up{job="quantband-api"}': "1x60",
    WORKERS: "1x60",
    'up{job="other"}': "0x60",
    VIOLATION: "0x60",
    "quantband_store_up{}": "1x60",
    "quantband_worker_up{}": "1x60",
    LAG: "900000-10000x60",
    CAUGHT_UP: "0x60",
    MESSAGES: "0+100x60",
    "quantband_observations_total{}": "0+1000x60",
    'quantband_rejected_total{reason="not_json"}': "0+1x60",
    "quantband_late_total{}": "0+10x60",
    "quantband_gap_offsets_total{}": "0x60",
    "quantband_series{}": "50x60",
    "quantband_series_limit{}": "100x60",
    "quantband_unexported_series{}": "0x60",
    "quantband_unreadable_series{}": "0x60",
    "quantband_store_evicting{}": "0x60",
    "quantband_alert_delivery_failures_total{}": "0x60",
}
NO_WORKERS = dict.fromkeys((WORKERS, LAG, "quantband_worker_up{}"), "1x30 stale")
CASES = [
    ({}, []),
    ({VIOLATION: "0x59 1"}, ["Violation"]),
    ({VIOLATION: "1x59 0"}, []),
    ({VIOLATION: "1x59 stale"}, []),
    ({VIOLATION: "1x58 stale", "quantband_series{}": "50x58 stale"}, ["Violation"]),
    ({PAGES_READ: "0+60x60", PAGE: "_x59 3540 3600"}, ["Violation"]),
    ({PAGES_READ: "0+60x60", PAGE: "0+60x59 stale"}, []),
    ({PAGES_READ: "0+60x60", VIOLATION: "1x60"}, []),
    (UNSCRAPED | {PAGE: "0+60x58 stale"}, ["Violation"]),
    (UNSCRAPED | {PAGE: "0+60x57 stale"}, []),
    ({WORKERS: "1x30 0x30"}, ["Down"]),
    (NO_WORKERS, ["JobAbsent"]),
    ({WORKERS: "1x55 stale _ 1x2"}, []),
    (
        NO_WORKERS | {MESSAGES: "0+100x30 3000x30", CAUGHT_UP: "0+60x30 1800x30"},
        ["JobAbsent", "IngestionStalled"],
    ),
    ({name: "1x30 stale" for name in HEALTHY if name.startswith("up")}, ["JobAbsent"]),
    ({MESSAGES: "0+100x30 3000x30", LAG: "7x60", CAUGHT_UP: "0+60x60"}, ["IngestionStalled"]),
    ({MESSAGES: "0+100x30 3000x30", LAG: "0x60", CAUGHT_UP: "0+60x60"}, []),
    ({MESSAGES: "0x60", LAG: "_", CAUGHT_UP: "_"}, []),
    (
        {
            "quantband_observations_total{}": "0+1000x30 30000x30",
            'quantband_rejected_total{reason="not_json"}': "0x60",
            "quantband_late_total{}": "0x60",
        },
        ["NoInput"],
    ),
    ({"quantband_store_up{}": "1x30 0x30"}, ["StoreDown"]),
    ({"quantband_worker_up{}": "1x30 0x30"}, ["WorkerDown"]),
    ({LAG: "900000-10000x30 700000+10000x30"}, ["FallingBehind"]),
    ({"quantband_gap_offsets_total{}": "0x50 7x10"}, ["DataLost"]),
    ({'quantband_rejected_total{reason="not_json"}': "0+1x30 100+100x30"}, ["RejectingInput"]),
    ({"quantband_late_total{}": "0+10x30 500+200x30"}, ["LateValues"]),
    ({"quantband_series{}": "50x30 95x30"}, ["NearSeriesLimit"]),
    ({"quantband_unexported_series{}": "0x30 3x30"}, ["SeriesNotExported"]),
    ({"quantband_unreadable_series{}": "0x30 1x30"}, ["UnreadableSeries"]),
    ({"quantband_store_evicting{}": "0x30 1x30"}, ["StoreEvicting"]),
    ({"quantband_alert_delivery_failures_total{}": "0x30 1+60x30"}, ["AlertDeliveryFailing"]),
]
"""What differs from a healthy hour, and the alerts that fire at its end."""
LARGE = HEALTHY | {"quantband_observations_total{}": "0+1000000x60", "quantband_series_limit{}": "9999x60"}


def samples(namespace, series):
    label = f'{{namespace="{namespace}",' if namespace else "{"
    return [{"series": name.replace("{", label, 1), "values": values} for name, values in series.items()]


EVERY_FAULT = [
    one for number, (fault, _) in enumerate(CASES) for one in samples(f"n{number}", HEALTHY | fault)
]
"""Each case in a namespace of its own."""


def label_set(**labels):
    return "{" + ",".join(f'{name}="{value}"' for name, value in labels.items() if value) + "}"


def firing(inputs, alerts_by_namespace):
    expected = [
        {"labels": label_set(alertname=f"Quantband{name}", namespace=namespace), "value": 1}
        for namespace, alerts in alerts_by_namespace.items()
        for name in alerts
    ]
    query = 'group by (alertname, namespace) (ALERTS{alertstate="firing"})'
    return {
        "input_series": inputs,
        "promql_expr_test": [{"expr": query, "eval_time": "60m", "exp_samples": expected}],
    }


@pytest.fixture
def check(tmp_path):
    def run(rules, tests):
        (tmp_path / "rules.yml").write_text(yaml.safe_dump(rules))
        named = [{"name": f"case {number}", "interval": "1m"} | test for number, test in enumerate(tests)]
        (tmp_path / "tests.yml").write_text(yaml.safe_dump({"rule_files": ["rules.yml"], "tests": named}))
        command = [need("promtool"), "test", "rules", tmp_path / "tests.yml"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


def of_chart(values):
    return Release(values).one("PrometheusRule")["spec"]


def test_the_manual_lists_every_alert():
    manual = (CHART.parents[1] / "docs/operations.md").read_text()
    assert re.findall(r"^\| `(Quantband\w+)`", manual, re.MULTILINE) == ALERTS


def test_every_alert_has_a_case():
    assert {f"Quantband{name}" for _, alerts in CASES for name in alerts} == set(ALERTS)


def test_each_fault_pages_as_its_own_namespace_and_a_larger_neighbour_does_not_hide_it(check):
    expected = {f"n{number}": alerts for number, (_, alerts) in enumerate(CASES)}
    check(FILE, [firing(EVERY_FAULT + samples("production", LARGE), expected)])


def test_targets_need_no_namespace_and_having_none_at_all_pages(check):
    cases = [(samples("", HEALTHY | fault), alerts) for fault, alerts in CASES if "JobAbsent" in alerts]
    check(FILE, [firing(inputs, {"": alerts}) for inputs, alerts in [*cases, ([], ["JobAbsent"])]])


def test_a_release_pages_for_its_own_namespace_alone(check):
    own = [
        firing(samples("metrics", HEALTHY | f) + samples("b", LARGE), {"metrics": a}) for f, a in CASES if a
    ]
    check(of_chart(VALUES["everything"]), [*own, firing(samples("metrics", HEALTHY) + EVERY_FAULT, {})])


@pytest.mark.parametrize(
    ("values", "alerts"),
    [
        ({"serviceMonitor": {"enabled": True}}, ["JobAbsent"]),
        ({"serviceMonitor": {"enabled": True}, "worker": {"enabled": False}}, []),
        ({}, []),
    ],
)
def test_a_release_misses_the_jobs_that_it_makes_even_if_they_were_never_found(check, values, alerts):
    inputs = samples("metrics", HEALTHY | {WORKERS: "_"})
    check(of_chart(values | {"prometheusRule": {"enabled": True}}), [firing(inputs, {"metrics": alerts})])


@pytest.mark.parametrize(
    ("values", "target", "address"),
    [
        (None, "", "http://api:8000"),
        (None, ',dashboard="https://example.com/q"', "https://example.com/q"),
        (VALUES["everything"], "", "https://tools.example.com/quantband"),
        ({"prometheusRule": {"enabled": True, "dashboardUrl": "http://q.example/"}}, "", "http://q.example"),
    ],
)
def test_a_violation_pages_once_with_its_own_evidence_and_a_link(check, values, target, address):
    evidence = 'quantband_violation_evidence{series="a{b=\\"c d\\"}",rule="slo",field="%s"}'
    own = {
        VIOLATION.replace('8000"', f'8000"{target}'): "1",
        VIOLATION.replace("api:", "replica:"): "1",
        evidence % "level": "0.99",
        evidence % "estimate": "912.5",
        'quantband_violation_evidence{series="other",rule="slo",field="estimate"}': "5000",
    }
    page = {
        "exp_labels": {"namespace": "metrics", "series": 'a{b="c d"}', "rule": "slo", "severity": "critical"},
        "exp_annotations": {
            "summary": 'a{b="c d"} violates the rule slo',
            "description": "estimate=912.5 level=0.99 "
            "(lower and upper are the edges of the 95% band; an open one is left out)",
            "dashboard_url": f"{address}/#/series?name=a%7Bb%3D%22c+d%22%7D",
        }
        | UNSAID,
    }
    test = {
        "input_series": samples("metrics", own) + samples("b", {evidence % "estimate": "7000"}),
        "alert_rule_test": [{"eval_time": "0m", "alertname": "QuantbandViolation", "exp_alerts": [page]}],
    }
    check(of_chart(values) if values else FILE, [test])


def test_the_chart_gives_each_annotation_of_its_rules_its_own_name(check):
    rules = [
        {"name": "slo", "by": [], "annotations": {"owner": "ann", "summary": "Slow"}},
        {"name": "b", "by": []},
    ]
    text = 'quantband_page_annotation{series="a",rule="slo",name="%s",text="%s"}'
    own = dict.fromkeys((PAGE, PAGES_READ, text % ("owner", "ann"), text % ("summary", "Slow")), "1")
    link = "http://api:8000/#/series?name=a"
    page = {
        "exp_labels": {"namespace": "metrics", "series": "a", "rule": "slo", "severity": "critical"},
        "exp_annotations": UNSAID
        | {"owner": "ann", "summary": "Slow", "description": "", "dashboard_url": link},
    }
    test = {
        "input_series": samples("metrics", own),
        "alert_rule_test": [{"eval_time": "0m", "alertname": "QuantbandViolation", "exp_alerts": [page]}],
    }
    check(of_chart({"prometheusRule": {"enabled": True}, "config": {"rules": rules}}), [test])


@pytest.mark.parametrize(
    ("values", "address"),
    [
        ({}, "http://shop-quantband.metrics.svc:8000"),
        (VALUES["everything"], "https://tools.example.com/quantband"),
    ],
)
def test_the_chart_tells_workers_too_where_a_pushed_page_links_to(values, address):
    assert Release(values).one("ConfigMap", "-env")["data"]["QUANTBAND_PUBLIC_URL"] == address
