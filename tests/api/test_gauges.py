"""The gauges, which are worked out for many series at once, against what `/bands` says of each."""

import json

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.processes import autoregressive
from quantband.alerts.rules import DEFAULT_RULES, RuleSet, SloRule
from tests.support.streams import START, decode, message, write
from tests.support.windows import WIDTH

EDGES = [10, 50, 100, 500]
FIELDS = ("estimate", "lower", "upper")


def raw(rng, size):
    return [{"values": rng.lognormal(4, 1, size).round(3).tolist()}]


def histogram(rng, size):
    counts = np.bincount(np.searchsorted(EDGES, rng.lognormal(4, 1, size)), minlength=len(EDGES) + 1)
    return [{"histogram": {"bounds": EDGES, "counts": counts.tolist()}}]


KINDS = {
    "raw": raw,
    "ties": lambda rng, size: [{"values": rng.poisson(2, size).tolist()}],
    "clumps": lambda rng, size: [{"values": np.exp(autoregressive(rng, size + 1, 0.9)).tolist()}],
    "wandering": lambda rng, size: [{"values": (rng.normal(9, 1) + rng.normal(size=size)).tolist()}],
    "failing": lambda rng, size: [*raw(rng, size), raw(rng, 1 + size // 9)[0] | {"failed": True}],
    "down": lambda rng, size: [raw(rng, size)[0] | {"failed": bool(rng.random() < 0.7)}],
    "weights": lambda rng, size: [raw(rng, size)[0] | {"sample_rate": float(rng.choice([1, 0.1]))}],
    "histogram": histogram,
}


def fill(store, rng, name):
    """Some windows, of which the last few messages may stay in the tail."""
    parts, size = rng.choice([1, 3, 4, 40]), rng.choice([1, 3, 40, 300, 700])
    folded = parts - rng.choice([0, 0, 1, 1, 4])
    for part in range(parts):
        common = {"series": name, "timestamp": START + (part + 0.5) * WIDTH / 2}
        body = json.dumps([common | own for own in KINDS[name.partition(".")[0]](rng, size)])
        store.appender.from_request(store.quota.admit(decode(body.encode())))
        if part == folded - 1:
            store.state_writer.fold([name])


def expected(client, view):
    found, name = {}, view.name
    for window in ("current", "all"):
        body = client.get(f"/bands/{name}", params={"window": window}).json()
        found["window_values", window] = view.bands(window).count
        if window == "current":
            found |= {("p_value", test["name"]): test["p_value"] for test in body["tests"]}
            found |= {
                ("failed_share", own, window): body["failures"][own] for own in FIELDS if body["failures"]
            }
        for row in body["quantiles"]:
            for metric, own in zip(("quantile", "quantile_lower", "quantile_upper"), FIELDS, strict=True):
                found[metric, repr(row["level"]), window] = row[own]
    return {key: value for key, value in found.items() if value is not None}


@pytest.mark.parametrize(
    ("seed", "more"), [(0, ()), (1, (SloRule(name="slo", levels=(0.9,), limits=(150.0,)),))]
)
def test_the_gauges_are_what_bands_says(make_store, make_client, seed, more):
    store = make_store(rules=RuleSet((*DEFAULT_RULES, *more)))
    rng, names = np.random.default_rng(seed), [f"{kind}.{n}" for kind in KINDS for n in range(8)]
    for name in names:
        fill(store, rng, name)
    store.expiry.stop(store.roster.written(names[::5]), store.options.clock())
    store.state_writer.fold(names[::5])
    assert any(view.state.closed_live for view in store.reader.views(names).values())
    client, found = make_client(store=store, clock=lambda: START), {name: {} for name in names}
    exporter = client.app.state.scraper.exporter
    exporter.refresh()
    for family in text_string_to_metric_families(b"".join(exporter.pieces(START, ())).decode()):
        for own in family.samples:
            labels, metric = dict(own.labels), own.name.removeprefix("quantband_")
            if metric not in ("violation", "new_normal_ratio"):
                found[labels.pop("series")][metric, *(labels[key] for key in sorted(labels))] = own.value
    for name in names:
        assert found[name] == pytest.approx(expected(client, store.reader.view(name)), rel=1e-6), name


def test_a_damaged_series_costs_no_other_its_gauges(store, client):
    rng = np.random.default_rng(0)
    for name in ("raw.a", "raw.b", "raw.c"):
        fill(store, rng, name)
    store.connection.commands([("HSET", store.keys.series("raw.b", "state"), "state", b"damaged")])
    client.app.state.scraper.exporter.refresh()
    text = client.get("/metrics").text
    assert [f'series="raw.{own}"' in text for own in "abc"] == [True, False, True]
    assert "\nquantband_unreadable_series 1.0" in text


def test_a_state_is_never_read_with_a_tail_from_before_its_fold(store):
    names = ["a", "b", "c"]
    for name in names:
        write(store, name, [1])
        store.appender.from_request(store.quota.admit(decode(message(name, [2], [START]))))
    parts = store.reader.changed(dict.fromkeys(names, b""), 1)
    found = next(parts)
    _, folded, deleted = [*found, *(name for name in names if name not in found)]
    store.state_writer.fold([folded])
    store.catalog.delete(deleted)
    for part in parts:
        found |= part
    assert found == store.reader.fetch(dict.fromkeys(names, b""))
    assert (len(found), found[folded].tail) == (2, b"")
