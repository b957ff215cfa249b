"""What 90 days of history cost, how exact they are, and how long the queries over them take: docs/studies.md.

python -m benchmarks.history [days] [fleet]
"""

import argparse
import time

import numpy as np
from fastapi.testclient import TestClient

from benchmarks.dependent import QUEUE
from benchmarks.processes import LOGNORMAL
from benchmarks.questions import PODS
from benchmarks.speed.rig import Rig
from quantband.alerts.rules import RuleSet
from quantband.api.app import create_app
from quantband.api.context import Context
from quantband.series.name import series_name
from quantband.series.tiers import DAY
from quantband.store.keys import HISTORY_KINDS
from quantband.store.store import Store
from tests.support.streams import START, write

WINDOWS_A_DAY = 288
RANGES = ("last=90d", "last=30d", "last=7d", "last=24h")


def timed(client: TestClient, url: str) -> tuple[dict, str]:
    """The answer, and the median of five times, beside that of a request that reads nothing."""

    def median(path: str) -> float:
        took = []
        for _ in range(5):
            began = time.perf_counter()
            client.get(path).raise_for_status()
            took.append(time.perf_counter() - began)
        return float(np.median(took))

    took, floor = median(url), median("/healthz")
    return client.get(url).json(), f"{1000 * took:,.0f} ms ({took / floor:,.0f} × /healthz)"


def history_bytes(store: Store, name: str) -> int:
    keys = [store.keys.series(name, kind) for kind in HISTORY_KINDS]
    return sum(store.connection.commands([("MEMORY", "USAGE", key, "SAMPLES", 0) for key in keys]))


def days(store: Store, client: TestClient, size: int = 1000) -> None:
    """One series of `size` values a window, with a daily rhythm, for 92 days."""
    for process in (LOGNORMAL, QUEUE):
        rng, name = np.random.default_rng(0), series_name("busy", {"process": process.name})
        times = START + np.arange(92 * WINDOWS_A_DAY * size) * 300 / size
        values = np.concatenate([process.sample(rng, WINDOWS_A_DAY * size) for _ in range(92)])
        values *= 1 + 0.3 * np.sin(2 * np.pi * times / DAY)
        for rows in np.array_split(np.arange(len(times)), 92 * 8):
            write(store, name, values[rows], times[rows].tolist())
        print(f"{process.name}: {history_bytes(store, name) / 1024:.0f} KiB of history")
        for last in RANGES:
            body, took = timed(client, f"/bands?match={name}&{last}")
            levels, estimates = np.array([(row["level"], row["estimate"]) for row in body["quantiles"]]).T
            exact = np.quantile(values[-body["count"] :], levels, method="inverted_cdf")
            print(f"  /bands {last}: {took}, at most {np.abs(estimates / exact - 1).max():.2%} from exact")
        print(f"  /history last=90d step=1d: {timed(client, f'/history?match={name}&last=90d&step=1d')[1]}")


def fleet(store: Store, client: TestClient, size: int = 60) -> None:
    """200 pods of `size` values a window, for 25 hours."""
    rng, count = np.random.default_rng(0), 300 * size
    times = (START + np.arange(count) * 300 / size).tolist()
    for labels in PODS:
        write(store, series_name("web", labels), LOGNORMAL.sample(rng, count), times)
    for route in ("bands", "history"):
        for by in ("region", "pod"):
            url = f"/{route}?match=web&by={by}&last=24h"
            print(f"{url}: {timed(client, url)[1]}")
    for url in (
        f"/explain?match=web&at={times[-1] // 300 * 300 - 3600}&span=1h",
        "/explain?match=web&last=1h",
    ):
        print(f"{url}: {timed(client, url)[1]}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (days, fleet)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="|".join(studies))
    for chosen in parser.parse_args().studies or studies:
        with (
            Rig() as rig,
            rig.empty_store(rules=RuleSet(())) as own,
            TestClient(create_app(Context(own))) as api,
        ):
            studies[chosen](own, api)
