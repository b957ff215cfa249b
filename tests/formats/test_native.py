import json

import numpy as np
import pytest

from quantband.formats import naming
from quantband.formats.batch import HOPELESS, SEPARATE_REJECTS
from quantband.formats.decoder import Decoder
from tests.formats.support import ARRIVAL, NOW, decode, lost, rows, values

GOOD = '{"series": "good", "value": 1}'
FAULTS = [
    ('{"series": "a"}', "no_value"),
    ('{"series": "a", "value": null}', "no_value"),
    ('{"series": "a", "values": []}', "no_value"),
    ('{"series": "a", "value": NaN}', "not_finite"),
    ('{"series": "a", "value": -Infinity}', "not_finite"),
    ('{"series": "a", "value": 1e999}', "not_finite"),
    ('{"series": "a", "value": 1' + "0" * 5000 + "}", "not_finite"),
    ('{"series": "a", "value": true}', "boolean"),
    ('{"series": "a", "value": "1_0"}', "not_a_number"),
    ('{"series": "a", "value": [1]}', "not_a_number"),
    ('{"series": "a", "value": 1, "values": [1]}', "malformed"),
    ('{"series": "a", "values": [1], "timestamps": [1, 2]}', "malformed"),
    ('{"value": 1}', "no_series"),
    ('{"series": 7, "value": 1}', "bad_name"),
    ('{"series": "\\ud800", "value": 1}', "bad_name"),
    ('{"series": "a", "value": 1, "labels": {"b": {}}}', "bad_name"),
    ('{"series": "a{b=\\"1\\"}", "value": 1, "labels": {"b": "2"}}', "bad_name"),
    ('{"series": "a", "value": 1, "covariate": "x"}', "bad_covariate"),
    ('{"series": "a", "value": 1, "timestamp": "soon"}', "bad_timestamp"),
    ('{"series": "a", "value": 1, "timestamp": true}', "bad_timestamp"),
    ('{"series": "a", "value": 1, "timestamp": -1}', "bad_timestamp"),
    (f'{{"series": "a", "value": 1, "timestamp": {NOW + 301}}}', "future_timestamp"),
    ('{"series": "a", "value": 1, "timestamp": 253402300799}', "future_timestamp"),
    ('{"series": "a", "value": 1, "timestamp": 1e300}', "future_timestamp"),
    (json.dumps({"series": "a" * 2049, "value": 1}), "name_too_long"),
    (json.dumps({"series": "a", "value": 1, "labels": {"b": "c" * 1025}}), "name_too_long"),
    (
        json.dumps({"series": "a", "value": 1, "labels": dict.fromkeys(map(str, range(65)), "")}),
        "too_many_labels",
    ),
]


@pytest.mark.parametrize(("bad", "reason"), FAULTS, ids=lambda text: text[:60])
def test_a_bad_item_costs_only_itself(bad, reason):
    for messages in ([GOOD, bad, GOOD], [f"[{GOOD},{bad},{GOOD}]"], [f"{GOOD}\r\n{bad}\n\n{GOOD}\n"]):
        decoded = decode(*messages)
        assert values(decoded) == [("good", 1), ("good", 1)]
        assert decoded.observations.names == ["good"]
        assert [(reject.message, reject.reason) for reject in decoded.rejects] == [
            (len(messages) // 2, reason)
        ]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"not json", "not_json"),
        (b'{"series": "a", "value":', "not_json"),
        (b'{"series": "\xff", "value": 1}', "not_json"),
        (b"[" * 100_000, "too_deep"),
        (b'{"series": "a", "value": 1, "x": ' + b"[" * 40 + b"]" * 40 + b"}", "too_deep"),
        (b'{"series": "a", "value": 1, "labels": ' + b"[" * 5000 + b"]" * 5000 + b"}", "too_deep"),
    ],
    ids=lambda text: text[:40],
)
def test_a_broken_message_or_line_costs_only_itself(bad, reason):
    for messages in ([GOOD, bad, GOOD], [b"\n".join([GOOD.encode(), bad, GOOD.encode()])]):
        decoded = decode(*messages)
        assert (len(decoded.observations), lost(decoded.rejects)) == (2, {reason: 1})


@pytest.mark.parametrize(
    "text", ['{\n "series": "a",\n "values": [\n  1,\n  2\n', '[\n {"value": 1},\n {"value": 2}\n']
)
def test_the_lines_of_a_broken_document_are_not_values(text):
    decoded = decode(text, key=b"a")
    assert (len(decoded.observations), lost(decoded.rejects)) == (0, {"not_json": 1})


def test_two_halves_do_not_make_a_message():
    assert lost(decode('{"series": "a", "value":', "1}", b"", b"[]").rejects) == {"not_json": 2, "empty": 2}


@pytest.mark.parametrize(
    "stamp",
    [
        *(
            1797824000.5,
            1797824000500,
            1797824000500000,
            1797824000500000000,
            "1797824000.5",
            "1797824000500000000",
        ),
        *("2026-12-21T03:33:20.5Z", "2026-12-21 09:03:20.500000000+05:30", "2026-12-21T03:33:20.5"),
    ],
)
def test_every_spelling_of_a_time(stamp):
    one = {"series": "a", "value": 1, "timestamp": stamp}
    many = {"series": "a", "values": [1] * 20, "timestamps": [stamp] * 20}
    for message in (one, [one], many, {"series": "a", "values": [1] * 20, "timestamp": stamp}):
        assert set(rows(decode(message))) == {("a", 1, 1797824000.5)}


def test_the_key_and_the_records_time_stand_in():
    decoded = decode(
        {"value": 1, "labels": {"a": 200, "c": None}},
        "2.5",
        [3],
        {"series": "own", "value": 4},
        key=b'k{b="x"}',
    )
    assert rows(decoded) == [
        ('k{a="200",b="x"}', 1, ARRIVAL),
        ('k{b="x"}', 2.5, ARRIVAL),
        ('k{b="x"}', 3, ARRIVAL),
        ("own", 4, ARRIVAL),
    ]
    assert Decoder().decode([GOOD.encode()], [None], [-0.001], now=NOW).observations.times == [NOW]
    assert lost(decode({"value": 1}, key=b"\xff").rejects) == {"bad_name": 1}


@pytest.mark.parametrize("padding", [0, 30])
def test_one_bad_value_of_many_keeps_the_columns_in_step(padding):
    message = {
        "series": "a",
        "values": [1, True, 3, 4] + [5] * padding,
        "timestamps": [10, 20, NOW + 999, 40] + [50] * padding,
        "covariates": [7, 8, 9, None] + [0] * padding,
    }
    decoded = decode(message)
    assert rows(decoded)[:2] == [("a", 1, 10), ("a", 4, 40)]
    np.testing.assert_equal(decoded.observations.covariates[:2], [7, np.nan])
    assert lost(decoded.rejects) == {"boolean": 1, "future_timestamp": 1}


def test_a_reject_counts_every_value_that_it_lost():
    assert lost(decode({"values": [1, 2, 3]}).rejects) == {"no_series": 3}


def test_limits_can_be_set():
    late = {"series": "a", "value": 1, "timestamp": NOW + 3000}
    assert not decode(late, limits={"max_future": "1h"}).rejects
    assert lost(decode(GOOD, "1", key=b"a", limits={"max_message_bytes": 20}).rejects) == {"too_large": 1}
    assert lost(decode("a:1|g\nb:1|g\na:2|g", limits={"max_names_per_message": 1}).rejects) == {
        "too_many_names": 1
    }
    assert lost(decode("a,b=c x=1", limits={"max_labels": 0}).rejects) == {"too_many_labels": 1}


def test_brackets_in_strings_are_not_nesting():
    name = '\\"[{' * 100
    assert values(decode([{"series": name, "value": 1}])) == [(name, 1)]


def test_a_flood_of_faults_is_counted_in_few_rejects():
    decoded = decode([{"series": "a"}] * 1000 + [json.loads(GOOD)])
    assert (len(decoded.rejects), lost(decoded.rejects), len(decoded.observations)) == (
        SEPARATE_REJECTS + 1,
        {"no_value": 1000},
        1,
    )
    hopeless = decode("?\n" * 3 * HOPELESS)
    assert lost(hopeless.rejects) == {"not_json": 3 * HOPELESS}
    assert any("the rest was not read" in reject.detail for reject in hopeless.rejects)
    empty = decode([{}] * 3 * HOPELESS)
    assert lost(empty.rejects) == {"no_value": 3 * HOPELESS}
    assert any("the rest was not read" in reject.detail for reject in empty.rejects)


def test_the_cache_of_names_is_bounded(monkeypatch):
    monkeypatch.setattr(naming, "CACHE_BYTES", 10_000)
    names = naming.Naming(naming.Rules(), Decoder().limits)
    for number in range(1000):
        assert names.remember(number, f"s{number}") == names.known[number]
        assert len(names.known) <= 50


def test_names_with_many_labels_use_up_the_limit_sooner():
    tags = ",".join(f"t{number}=x" for number in range(40))
    fields = ",".join(f"f{number}=1" for number in range(10))
    decoded = decode(f"m,{tags} {fields}", limits={"max_names_per_message": 10})
    assert (len(decoded.observations), lost(decoded.rejects)) == (2, {"too_many_names": 8})
