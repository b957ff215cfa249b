"""Failures and units of files, as `send` and `backtest` hand them on."""

import json

import pytest
from click.testing import CliRunner

from quantband.cli.files import as_for_service
from quantband.cli.main import main
from quantband.cli.sending import messages
from quantband.files.options import ReadOptions
from tests.files.test_load_tests import lines
from tests.formats.test_spans import request
from tests.support.streams import START

JMETER = "timeStamp,elapsed,label,responseCode,success\n" + "".join(
    f"1700000000000,5,a,{end}\n" for end in ("200,true", "404,false", "503,false", "200,false")
)
GATLING = "".join(
    f"REQUEST\t\ta\t1700000000000\t1700000000005\t{end}\n"
    for end in ("OK\t ", "KO\tstatus.find.is(200), but actually found 404", "KO\tj.n.ConnectException")
)
STATUSES = "latency,status\n5,200\n5,404\n,503\n"


@pytest.fixture
def sent(tmp_path):
    def read(content, failed="auto", **options):
        (tmp_path / "file").write_text(content)
        series = as_for_service(tmp_path / "file", ReadOptions(failed=failed, **options), None)
        return [json.loads(message.payload) for message in messages(series)]

    return read


@pytest.mark.parametrize(
    ("content", "mark", "failed"),
    [
        (STATUSES, "auto", [False, False, True]),
        (STATUSES, "status", [False, False, True]),
        (STATUSES, "status=4xx,5xx", [False, True, True]),
        (STATUSES, None, None),
        (JMETER, "auto", [False, False, True, True]),
        (JMETER, "success", [False, True, True, True]),
        (GATLING, "auto", [False, False, True]),
        ("latency,grpc_status\n5,0\n5,5\n5,14\n", "auto", [False, False, True]),
        ("latency\n5\n-1\ntimeout\n", "auto", [False, True, True]),
        ("name,latency,error\na,5,\na,6,\n", "auto", False),
        (lines({"latency": 5}), "auto", None),
        (
            lines({"value": 5, "failed": True, "status": 404}, {"value": 5, "failed": False}),
            "auto",
            [True, False],
        ),
        (lines({"values": [5, None], "failed": [False, True]}), "auto", [False, True]),
        (lines({"values": [5, None], "failed": [False, True]}), None, None),
        (lines(request({}, {"status": {"code": 2}})), "auto", [False, True]),
        (lines(request({}, {"status": {"code": 2}})), None, None),
    ],
)
def test_send_says_what_failed_and_a_4xx_has_not(sent, content, mark, failed):
    (body,) = sent(content, mark)
    assert body.get("failed") == failed
    assert min(body["values"]) >= 0


def test_a_status_that_is_a_label_is_left_to_the_service(sent):
    assert not any(body.get("failed") for body in sent("latency,status\n5,200\n5,503\n", labels=("status",)))


@pytest.mark.parametrize(
    ("content", "name", "unit", "values"),
    [
        ("request_time\n0.25\n", None, "s", [0.25]),
        ("request_time\n0.25\n", "web", "s", [0.25]),
        ("request_time\n0.25\n", "web_ms", "ms", [250]),
        (lines({"value": 2, "unit": "s"}), None, "s", [2]),
        ("latency\n0.25\n", None, None, [0.25]),
    ],
)
def test_send_gives_the_file_s_unit_or_converts_to_that_of_the_name(sent, content, name, unit, values):
    (body,) = sent(content, name=name)
    assert (body.get("unit"), body["values"]) == (unit, values)


def backtest(tmp_path, content, *flags):
    (tmp_path / "log").write_text(content)
    (tmp_path / "rules.yaml").write_text("default_rule: false\nrules: [{name: goal, slo: 99% under 300ms}]")
    arguments = [
        "backtest",
        str(tmp_path / "log"),
        "--config",
        str(tmp_path / "rules.yaml"),
        "--json",
        *flags,
    ]
    done = CliRunner().invoke(main, arguments)
    return {event["rule"] for event in json.loads(done.stdout)["events"]}, done.stderr


@pytest.mark.parametrize(
    ("bad", "flags", "pages"),
    [("4,503", [], True), ("-1,", [], True), ("4,404", [], False), ("4,503", ["--failed", "none"], False)],
)
def test_quick_failures_burn_an_objective(tmp_path, bad, flags, pages):
    rows = [f"{START + 10 * n},{bad if n > 400 else '90,200'}\n" for n in range(700)]
    fired, _ = backtest(
        tmp_path, "timestamp,latency_ms,status\n" + "".join(rows), *flags, "--plot", str(tmp_path / "a.svg")
    )
    assert ("goal" in fired) == pages


def test_the_service_gets_a_file_s_failures_and_its_unit(sent, client):
    rows = [f"{START + n},{'0.004,503' if n % 4 else '0.25,200'}\n" for n in range(40)]
    client.post("/observations", json=sent("timestamp,request_time,status\n" + "".join(rows)))
    body = client.get("/bands/request_time").json()
    assert (body["count"], body["unit"]) == (40, "s")
    assert {level["estimate"] for level in body["quantiles"]} == {0.25}


@pytest.mark.parametrize(("logger", "is_known"), [("http.log.access", True), ("app", False)])
def test_a_backtest_knows_the_unit_or_says_that_it_assumes_one(tmp_path, logger, is_known):
    log = lines(*({"ts": START + 10 * n, "logger": logger, "duration": 2.5} for n in range(400)))
    fired, notes = backtest(tmp_path, log)
    assert ("goal" in fired, "assumes milliseconds" in notes) == (is_known, not is_known)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ("rules: [{name: a, match: web, slo: 99% under 300ms}]", "assumes milliseconds"),
        ("rules: [{name: a, slo: 99% under 300ms}]", "assumes milliseconds"),
        ("rules: [{name: a, match: web, slo: 99% under 300}]", None),
        ("rules: [{name: a, match: '*_seconds{a=~\"b.*\"}', slo: 99% under 300ms}]", None),
        ("rules: [{name: a, match: web.*, slo: 99% under 1s}]\nprofiles: [{match: 'web*', unit: s}]", None),
        ("inputs: {mapping: {name: web_ms, value: request_time}}", "request_time is in s"),
    ],
)
def test_check_config_says_where_a_unit_is_assumed(tmp_path, config, words):
    (tmp_path / "config.yaml").write_text(config)
    done = CliRunner().invoke(main, ["check-config", str(tmp_path / "config.yaml")])
    assert done.exit_code == 0
    assert words in done.stderr if words else not done.stderr
