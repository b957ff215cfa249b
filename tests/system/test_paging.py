"""From Kafka to a pager, through real Prometheus and Alertmanager."""

import json
import re
import time
from urllib.parse import quote_plus

import pytest

from tests.support.pager import RULES, Pager
from tests.support.tools import need
from tests.support.waiting import wait_until
from tests.support.windows import window_messages

SERIES = 'checkout{region="eu"}'
WIDTH = 3600


@pytest.fixture
def pager(tmp_path):
    need("alertmanager", "prometheus-alertmanager")
    with Pager(tmp_path) as pager:
        yield pager


@pytest.fixture
def phases(kafka, topic, tmp_path):
    """Sends a regression, and then its recovery, in event time that keeps the series fresh throughout."""
    start = (time.time() // WIDTH - 9) * WIDTH
    messages = window_messages(SERIES, [1] * 8 + [2] * 2 + [1] * 4, start=start, width=WIDTH)
    (tmp_path / "config.yaml").write_text("inputs: {limits: {max_future: 1d}}")

    def send(part):
        kafka.send(topic, [(SERIES, message) for message in part])

    return (
        {"window": "1h", "config": tmp_path / "config.yaml"},
        lambda: send(messages[:10]),
        lambda: send(messages[10:]),
    )


def test_a_regression_pages_through_prometheus_and_resolves(launch, redis_url, kafka_settings, pager, phases):
    settings, regress, recover = phases
    service = launch("serve", redis_url=redis_url, **kafka_settings, **settings)
    pager.start()
    pager.discover(serve=service)
    pager.start_prometheus()
    regress()
    page = pager.wait_for("firing")
    assert page["labels"] == {
        "alertname": "QuantbandViolation",
        "series": SERIES,
        "rule": "baseline",
        "severity": "warning",
        "region": "eu",
    }
    assert all(
        f"{field}=" in page["annotations"]["description"]
        for field in ("level", "lower", "expected", "p_value")
    )
    assert page["annotations"]["dashboard_url"] == f"{service.url}/#/series?name={quote_plus(SERIES)}"
    recover()
    assert pager.wait_for("resolved")["labels"] == page["labels"]


@pytest.mark.long
def test_workers_that_leave_service_discovery_page_until_one_is_back(
    launch, redis_url, kafka_settings, pager, tmp_path
):
    """The rules are the real ones, with each minute cut to two seconds. The topic is quiet throughout."""
    hurried = re.sub(r"\b(\d+)m\b", lambda minutes: f"{2 * int(minutes[1])}s", RULES.read_text())
    (tmp_path / "rules.yml").write_text(hurried.replace("> 300", "> 10"))
    api, worker = (launch(role, redis_url=redis_url, **kafka_settings) for role in ("api", "worker"))
    api.ready(), worker.ready()
    pager.start()
    pager.discover(store=api, worker=worker)
    pager.start_prometheus(tmp_path / "rules.yml")
    wait_until(lambda: pager.query('up{job="quantband-worker"} == 1'))

    pager.discover(store=api)
    worker.stop()
    blind = [
        {"alertname": "QuantbandJobAbsent", "job": "quantband-worker"},
        {"alertname": "QuantbandIngestionStalled"},
    ]
    for labels in blind:
        assert pager.wait_for("firing", **labels)["labels"]["severity"] == "critical"
    pager.pages.clear()
    pager.discover(store=api, worker=launch("worker", redis_url=redis_url, **kafka_settings).ready())
    for labels in blind:
        pager.wait_for("resolved", **labels)


@pytest.mark.long
def test_two_replicas_of_many_busy_series_agree_on_a_violation_at_every_scrape(launch, redis_url, tmp_path):
    (tmp_path / "config.yaml").write_text("inputs: {limits: {max_future: 1d}}")
    replicas = [
        launch("api", redis_url=redis_url, window="1h", config=tmp_path / "config.yaml") for _ in range(2)
    ]
    messages = window_messages(
        SERIES, [1] * 8 + [2] * 2 + [1] * 4, start=(time.time() // WIDTH - 9) * WIDTH, width=WIDTH
    )
    others = [{"series": f"busy{number}", "value": 1} for number in range(2500)]

    def scrapes_after(part):
        for message in part:
            replicas[0].http.post("/observations", content=message).raise_for_status()
        for replica in replicas * 2:
            replica.http.post("/observations", json=others).raise_for_status()
            yield replica.metric("quantband_violation", series=SERIES)

    for replica in replicas:
        replica.ready()
    assert not any(scrapes_after(messages[:8]))
    for replica in replicas:
        wait_until(lambda replica=replica: replica.metric("quantband_export_age_seconds"))
    assert list(scrapes_after(messages[8:10])) == [1] * 4
    assert list(scrapes_after(messages[10:])) == [0] * 4


def test_pushed_alerts_outlast_a_dead_alertmanager_and_two_replicas_send_each_event_once(
    launch, redis_url, kafka, kafka_settings, pager, phases
):
    settings, regress, recover = phases
    events = kafka.new_topic()
    settings |= {"alertmanager_urls": f"http://me:hunter22@{pager.address}", "kafka_alert_topic": events}
    service, replica = (
        launch(role, redis_url=redis_url, **kafka_settings, **settings) for role in ("serve", "api")
    )
    regress()
    service.ready(), replica.ready()
    wait_until(lambda: replica.metric("quantband_alert_delivery_failures_total"))
    wait_until(lambda: replica.count(SERIES) == 6000)
    pager.start()
    assert "against a baseline of" in pager.wait_for("firing")["annotations"]["summary"]
    recover()
    pager.wait_for("resolved")
    wait_until(lambda: len(kafka.read(events)) >= 2)
    sent = [json.loads(message.value()) for message in kafka.read(events)]
    assert sent == replica.http.get("/alerts/history").json()["events"]
    assert "hunter22" not in service.log + replica.log
