"""Export and import, and the stored sample of format 1.

The sample is what `python -m tests.store.test_backup` wrote when format 1 was new. Never write it again:
it stands for the data that users already have.
"""

import gzip
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest

from quantband.series.windows import WindowCurve
from quantband.store.embedded import EmbeddedStore
from quantband.store.positions import Partition
from quantband.store.quota import SeriesLimits
from quantband.store.store import Store
from quantband.store.upkeep.backup import BadBackup, check_lines, export_lines, import_lines, is_empty
from tests.support.streams import START, decode, message, write

SAMPLE = Path(__file__).with_name("format-1.jsonl.gz")
BUSY, AWKWARD = 'checkout.latency{region="eu"}', "a:b\n*"
PARTITION = Partition("metrics", "id", 3)


def busy_values():
    """Ten windows of 700 values, the last three slow. No generator, so no library's version changes them."""
    ranks = (np.arange(7000) * 0.6180339887498949) % 1
    return (100 / (1.02 - ranks)).round(1) * np.where(np.arange(7000) < 4900, 1, 3)


def fill(store):
    """Closed windows, a firing alert, covariates, a late value, an unfolded tail and a Kafka position."""
    times = START + np.arange(7000) * 3000 / 7000
    points = [
        {"series": BUSY, "value": value, "timestamp": time, "covariate": number % 10}
        for number, (value, time) in enumerate(zip(busy_values().tolist(), times.tolist(), strict=True))
    ]
    decoded = store.quota.admit(decode(json.dumps(points).encode()))
    store.state_writer.fold(store.appender.from_request(decoded).due)
    write(store, AWKWARD, [1, 2], [START + 900, START])
    write(store, AWKWARD, [3], [START + 901])
    store.positions.begin(PARTITION, 42)


def assert_filled(store):
    assert store.catalog.names() == [AWKWARD, BUSY]
    busy, awkward = store.reader.view(BUSY), store.reader.view(AWKWARD)
    assert [view.bands(w).count for view in (busy, awkward) for w in ("all", "current")] == [7000, 1400, 3, 2]
    bands = busy.bands("all")
    exact = np.quantile(busy_values(), bands.levels, method="inverted_cdf")
    assert ((bands.lower <= exact) & (exact <= bands.upper)).all()
    history = store.connection.command("ZRANGE", store.keys.series(BUSY, "history"), 0, -1)
    assert [WindowCurve.from_bytes(member).curve.count for member in history] == [700] * 8
    assert (store.catalog.totals()["late"], store.positions.cursors([PARTITION])[0].position) == (1, 42)


def test_a_backup_restores_all_under_another_prefix_and_replaces_what_was_there(store, make_store):
    fill(store)
    lines, target = list(export_lines(store)), make_store(prefix="other", limits=SeriesLimits(total=2))
    assert (check_lines(lines), is_empty(target), is_empty(store)) == (2, True, False)
    write(target, "earlier", [1])
    import_lines(target, lines)
    assert_filled(target)
    assert target.quota.admit(decode(message("third", [1], [START]))).rejects


def test_format_1_still_opens_and_takes_more_values(store, client):
    with gzip.open(SAMPLE) as lines:
        import_lines(store, lines)
    assert_filled(store)
    events = client.get("/alerts/history").json()["events"]
    assert [(event["series"], event["state"]) for event in events] == [(BUSY, "firing")]
    assert client.get(f"/conditional/{BUSY}").status_code == 200
    write(store, BUSY, range(2000), [START + 3600] * 2000)
    assert not store.connection.command("EXISTS", store.keys.series(BUSY, "tail"))
    assert store.reader.view(BUSY).bands("all").count == 9000


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda lines: [], "cut short"),
        (lambda lines: lines[:-1], "cut short"),
        (lambda lines: [lines[0], *lines[2:]], "lines are missing"),
        (lambda lines: lines[1:], "header"),
        (lambda lines: [b"timestamp,value"], "line 1 is not part of a Quantband backup"),
        (lambda lines: [lines[0].replace(b"3", b"4"), *lines[1:]], "newer Quantband"),
        (lambda lines: [line.replace(b'"index"', b'"novel"') for line in lines], "'novel', from a newer"),
    ],
)
def test_a_backup_that_is_not_whole_is_refused(store, damage, words):
    write(store, "a", [1])
    with pytest.raises(BadBackup, match=words):
        check_lines(damage(list(export_lines(store))))


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        EmbeddedStore(Path(folder)) as server,
        SAMPLE.open("xb") as file,
    ):
        fill(source := Store(server.url))
        file.write(gzip.compress(b"".join(export_lines(source)), mtime=0))
