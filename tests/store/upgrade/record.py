"""Has a release write a store, and keeps its backup and its answers for `test_upgrade.py`.

    PYTHONPATH=RELEASE/service:. python -m tests.store.upgrade.record NAME

It reads the rules in NAME.yml, and writes those of these files that are missing:

    NAME.jsonl.gz         the backup
    NAME.answers.json.gz  what the release answered from that store
    NAME.sequel.json.gz   its alerts and events, once it had restored the backup and taken `sequel`

Never write one again: it stands for the data that users already have. So `traffic` may grow for the next
release, but `sequel` must go on giving the same values to the series that it has.
"""

import gzip
import json
import shutil
import sys
import tempfile
import time
import zlib
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.dependent import QUEUE
from tests.support.processes import Process, path_of, run
from tests.support.waiting import wait_until

FOLDER = Path(__file__).parent
START, WINDOW, WINDOWS = 1_700_000_100.0, 300, 14
END, HOUR, DAY = START + WINDOWS * WINDOW, 3600, 86_400
SEQUEL = [4] * 4 + [1] * 14
"""How slow each window after `END` is: four more bad ones, and then recovery."""
SEQUEL_END = END + len(SEQUEL) * WINDOW
POOLS_SETTLE = 25
"""Seconds in which a service has taken over the lease of the one before it, and judged its pools."""


def pod(name, version, route):
    return f'web{{pod="{name}",route="{route}",version="{version}"}}'


ENDED = pod("web-5c8d7-qm2xv", "1.0", "/pay")


def body(series, start, values, end=END, **more):
    """Values at even steps in time."""
    times = np.linspace(start, end, len(values), endpoint=False).round(3)
    return {"series": series, "values": values.round(3).tolist(), "timestamps": times.tolist(), **more}


def latencies(series, first, factors, each=300, **more):
    """`each` values in every window from the `first` on, slowed down by that window's factor."""
    rng = np.random.default_rng(zlib.crc32(f"{series} {first}".encode()))
    values = rng.lognormal(4.6, 0.6, len(factors) * each) * np.repeat(factors, each)
    return body(series, START + first * WINDOW, values, START + (first + len(factors)) * WINDOW, **more)


def traffic():
    """Request bodies. The last four windows of several series are slow enough to fire or to be pending."""
    rng, worse = np.random.default_rng(0), [1] * 10 + [4] * 4
    yield body("queue", START, QUEUE.sample(rng, WINDOWS * 700))
    yield latencies("sparse", 0, [1] * WINDOWS, each=3)
    yield latencies("shifted", 0, [1] * 7 + [3] * 7, each=100)
    yield from (latencies(series, 0, worse) for series in ("regressed", "slo.broken", "slo.pending"))
    yield body("daily", END - 2.5 * DAY, rng.lognormal(4.6, 0.3, 2400))

    # Pods are replaced one at a time, and the new version is slow on one route.
    for route, factors in (("/pay", worse), ("/cart", [1] * WINDOWS)):
        for old, new, at in (("7xk2p", "b9wzt", 8), ("h4n6s", "r2d5j", 10)):
            yield latencies(pod(f"web-6f9b4-{old}", "1.1", route), 0, factors[:at], each=60)
            yield latencies(pod(f"web-84c7f-{new}", "1.2", route), at, factors[at:], each=60)

    # Late values: for a closed window, for an hour whose windows are gone, and for a day before the first.
    yield latencies("regressed", 2, [1], each=20)
    yield body("daily", END - DAY, rng.lognormal(4.6, 0.3, 10), END - DAY + HOUR)
    yield body("daily", END - 5 * DAY, rng.lognormal(4.6, 0.3, 10), END - 5 * DAY + HOUR)

    # These stay in the tails, as they are few and pass no look. Only some rows of `upload` have a covariate.
    sizes = rng.uniform(0, 100, 1240).round(1)
    values = rng.lognormal(4, 0.3, len(sizes)) + sizes
    yield body("upload", START + 6 * WINDOW, values[:1200], END - 1, covariates=sizes[:1200].tolist())
    yield body("upload", END - 1, values[1200:1230], END - 0.5, covariates=sizes[1200:1230].tolist())
    yield body("upload", END - 0.5, values[1230:])
    yield body("slo.broken", END - 0.5, 4 * rng.lognormal(4.6, 0.6, 25))


def sequel(names):
    """What comes next for those of some series that alert."""
    bodies = [latencies(series, WINDOWS, SEQUEL) for series in ("regressed", "slo.broken", "slo.pending")]
    bodies.append(latencies("shifted", WINDOWS, [3] * len(SEQUEL), each=100))
    for route, own in (("/pay", SEQUEL), ("/cart", [1] * len(SEQUEL))):
        for name in ("b9wzt", "r2d5j"):
            bodies.append(latencies(pod(f"web-84c7f-{name}", "1.2", route), WINDOWS, own, each=60))
    return [each for each in bodies if each["series"] in names]


def questions(names):
    for series in names:
        for query in ({"window": "all"}, {"window": "current"}, {"start": START, "end": END - 3 * WINDOW}):
            yield path_of(series), query
    yield path_of("regressed", "history"), {"start": START}
    yield path_of("upload", "conditional"), {}
    yield path_of("slo.broken", "share"), {"start": START, "below": "200,500"}
    yield path_of("daily"), {"start": END - 6 * DAY}
    for step in ("1h", "1d"):
        yield path_of("daily", "history"), {"start": END - 6 * DAY, "step": step}
    yield "/bands", {"match": 'web{version="1.0"}', "start": START - DAY}
    yield "/bands", {"match": 'web{route="/pay"}', "start": START - DAY}
    for by in ("route", "version"):
        yield "/history", {"match": "web", "by": by, "start": START - DAY, "step": "1h"}
    yield "/series", {}


def post(http, bodies):
    for each in bodies:
        assert http.post("/observations", json=each).json()["accepted"] == len(each["values"])


def names_in(http):
    return [entry["series"] for entry in http.get("/series").json()["series"]]


def alerting(http):
    """The alerts, the events, and what is left of each error budget."""
    lines = http.get("/metrics").text.splitlines()
    samples = (line.rpartition(" ") for line in lines if line.startswith("quantband_slo_error_budget"))
    budgets = {name: float(value) for name, _, value in samples}
    return http.get("/alerts").json() | http.get("/alerts/history").json() | {"budgets": budgets}


@contextmanager
def serving(scratch, now=None, **settings):
    """With `now`, its clock stands at that time, so that the series are not stale."""
    clock = f"import time; time.time = lambda: {now}" if now else ""
    command = (
        sys.executable,
        "-c",
        f"{clock}\nimport runpy; runpy.run_module('quantband', run_name='__main__')",
    )
    service = Process(scratch, "serve", command=command, **settings).ready()
    service.http.timeout = 600  # The first request may compile the kernels.
    try:
        yield service.http
    finally:
        service.stop()


def save(name, kind, content):
    with gzip.open(FOLDER / f"{name}.{kind}.json.gz", "xt") as file:
        json.dump(content, file)


def record_store(name, scratch):
    settings = {"data_dir": scratch / "first", "config": FOLDER / f"{name}.yml"}
    with serving(scratch, idle_expiry=5, **settings) as http:
        post(http, [latencies(ENDED, -4, [1] * 4, each=120)])
        wait_until(lambda: not names_in(http), 300, what="the first pod to end")
    with serving(scratch, **settings) as http:
        post(http, traffic())
        time.sleep(POOLS_SETTLE)
    run("export", scratch / "backup.jsonl.gz", **settings).check_returncode()
    with serving(scratch, END, **settings) as http:
        answers = [
            (path, query, http.get(path, params=query).raise_for_status().json())
            for path, query in questions(names_in(http))
        ]
        save(name, "answers", {"bands": answers, **alerting(http)})
    shutil.copy(scratch / "backup.jsonl.gz", FOLDER / f"{name}.jsonl.gz")


def record_sequel(name, scratch):
    settings = {"data_dir": scratch / "second", "config": FOLDER / f"{name}.yml"}
    run("import", FOLDER / f"{name}.jsonl.gz", **settings).check_returncode()
    with serving(scratch, **settings) as http:
        post(http, sequel(names_in(http)))
        time.sleep(POOLS_SETTLE)
    with serving(scratch, SEQUEL_END, **settings) as http:
        save(name, "sequel", alerting(http))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        if not (FOLDER / f"{sys.argv[1]}.jsonl.gz").exists():
            record_store(sys.argv[1], Path(folder))
        record_sequel(sys.argv[1], Path(folder))
