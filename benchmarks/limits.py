"""How soon oversize questions are refused, what the largest allowed take, and what reads cost writes.

python -m benchmarks.limits [oversize] [largest] [crowd]

The figures are in docs/studies.md. Each study asks a process that the kernel holds to 1 GB of data.
"""

import argparse
import re
import resource
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from benchmarks.processes import LOGNORMAL
from benchmarks.speed.rig import Rig
from quantband.alerts.rules import RuleSet
from quantband.store.store import Store
from tests.support.processes import Process
from tests.support.streams import START, write

CAP = 10**9
FLEETS = {"web": (100, 288), "wide": (1000, 30)}
"""The pods and the windows of each metric: both nearly fill the limit on windows."""
SIXTEEN = 'web{pod=~"[0-9]|1[0-5]"}'
CANARY = {"start": START, "max_age": "9999d"}


def levels(count: int) -> str:
    return ",".join(f"{level:.5f}" for level in np.linspace(0.01, 0.99, count))


def sides(metric: str) -> dict:
    return CANARY | {"canary": f'{metric}{{track="0"}}', "baseline": f'{metric}{{track="1"}}'}


def fill(store: Store, size: int = 200) -> None:
    rng = np.random.default_rng(0)
    for metric, (pods, windows) in FLEETS.items():
        times = (START + np.arange(windows * size) * 300 / size).tolist()
        for pod in range(pods):
            name = f'{metric}{{pod="{pod}",track="{pod % 2}",zone="{pod % 7}"}}'
            write(store, name, LOGNORMAL.sample(rng, len(times)), times)
            while store.state_writer.sweep():
                pass


def ask(process: Process, path: str, question: dict) -> None:
    """A path that begins with a space is a POST."""
    status = Path(f"/proc/{process.process.pid}/status")
    status.with_name("clear_refs").write_text("5")
    request = (
        ("POST", path.strip(), {"json": question}) if path[0] == " " else ("GET", path, {"params": question})
    )
    began = time.perf_counter()
    answer = process.http.request(*request[:2], **request[2], timeout=300)
    took, peak = time.perf_counter() - began, int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    told = {
        key: own.count(",") + 1 if key == "levels" and isinstance(own, str) else str(own)[:30]
        for key, own in question.items()
    }
    size = f"{len(answer.content) / 1e6:5.1f} MB"
    print(
        f"{answer.status_code} {took:6.2f} s {size}, peak {peak * 1024 / 1e6:4.0f} MB  {path} {told}",
        flush=True,
    )


def oversize(process: Process) -> None:
    """With no series in the cache."""
    most = levels(1000)
    for path, question in [
        ("/history", {"match": SIXTEEN, "by": "pod", "levels": most}),
        ("/history", {"match": "web", "by": "pod", "levels": levels(12)}),
        ("/history", {"match": "wide", "by": "pod", "levels": most}),
        ("/bands", {"match": "wide", "by": "pod", "levels": most}),
        ("/bands", {"match": "wide", "by": "pod", "levels": most, "last": "1d"}),
        ("/bands", {"match": "w*"}),
        ("/share", {"match": "w*", "below": 1}),
        ("/compare", {"a_match": "w*", "b_match": "web"}),
        ("/compare", {"a_match": "wide", "b_match": "w*"}),
        ("/change", {"match": "w*", "at": START + 6000}),
        ("/explain", {"match": "w*"}),
        ("/joint", {"match": "wide", "levels": most}),
        ("/canary", sides("wide") | {"levels": most}),
        (" /tests/curve", {"match": "w*", "values": [1]}),
        (" /joint", {"match": "wide", "values": {str(pod): [1] * 1000 for pod in range(1000)}}),
        (
            " /joint",
            {"match": "wide", "levels": [0.5], "values": {str(pod): [1] * 1000 for pod in range(490)}},
        ),
    ]:
        ask(process, path, question)


def largest(process: Process) -> None:
    most = levels(1000)
    grid = list(map(float, most.split(",")))
    for path, question in [
        ("/history", {"match": "web", "by": "pod", "levels": levels(11), "last": "9d"}),
        ("/history", {"match": "wide", "by": "pod", "levels": levels(11)}),
        ("/history", {"match": "web", "levels": most}),
        ("/bands", {"match": "wide", "by": "pod", "levels": levels(200), "last": "1d"}),
        ("/share", {"match": "wide", "below": ",".join(map(str, range(1000))), "last": "1d"}),
        ("/compare", {"a_match": "web", "b_match": "wide", "last": "1d", "levels": most}),
        ("/change", {"match": "wide", "at": START + 6000, "levels": levels(10)}),
        ("/explain", {"match": "wide", "last": "1d"}),
        ("/explain", {"match": "web", "last": "1d"}),
        ("/joint", {"match": "wide", "levels": levels(125)}),
        ("/joint", {"match": "web", "levels": most, "last": "1d"}),
        ("/canary", sides("web") | {"levels": most}),
        ("/canary", sides("wide") | {"levels": levels(200)}),
        (" /tests/curve", {"match": "wide", "levels": grid, "values": list(range(1000))}),
        (" /tests/location-scale", {"match": "wide", "levels": grid}),
        ("/series", {"limit": 10_000}),
        ("/metrics", {}),
    ]:
        ask(process, path, question)


def crowd(process: Process, readers: int = 60) -> None:
    """Probes, writes and scrapes, alone and while many read."""
    point = {"series": "written", "value": 1}
    others = {
        "/readyz": lambda: process.http.get("/readyz"),
        "a write": lambda: process.http.post("/observations", json=point),
        "/metrics?scope=process": lambda: process.http.get("/metrics?scope=process"),
    }

    def timed(when: str, goes_on) -> None:
        took = {name: [] for name in others}
        while goes_on(len(took["/readyz"])):
            for name, request in others.items():
                took[name].append(request().raise_for_status().elapsed.total_seconds())
            time.sleep(0.1)
        print(
            when,
            {name: f"median {np.median(own):.3f} s, most {max(own):.3f} s" for name, own in took.items()},
        )

    others["a write"]()
    timed("alone", lambda rounds: rounds < 10)
    for match in ('web{pod=~"[0-7]"}', "web"):
        with (
            httpx.Client(base_url=process.url, timeout=300, trust_env=False) as http,
            ThreadPoolExecutor(readers) as pool,
        ):
            asked = [
                pool.submit(http.get, "/history", params={"match": match, "by": "pod"})
                for _ in range(readers)
            ]
            timed(f"beside {readers} of {match}", lambda _, asked=asked: not all(own.done() for own in asked))
            print(" ", Counter(own.result().status_code for own in asked))
    print(" ", *re.findall(r"VmHWM.*", Path(f"/proc/{process.process.pid}/status").read_text()))
    process.http.delete("/series/written")


def run(rig: Rig, study) -> None:
    with rig.running("api", idle_expiry=0, cache_size=1 if study is oversize else None) as process:
        resource.prlimit(process.process.pid, resource.RLIMIT_DATA, (CAP, CAP))
        process.ready().http.get("/bands", params={"match": SIXTEEN, "last": "1h"}).raise_for_status()
        time.sleep(5)  # The other kernels load meanwhile.
        study(process)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (oversize, largest, crowd)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="|".join(studies))
    with Rig() as own_rig, own_rig.empty_store(rules=RuleSet(())) as own_store:
        fill(own_store)
        for chosen in parser.parse_args().studies or studies:
            run(own_rig, studies[chosen])
