"""A seeded fleet with late values, covariates and incidents, and what the API says of it.

`python -m tests.fold.fleet REDIS_URL`, with a release first on the path, records that release's answers.
"""

import gzip
import json
import sys
from pathlib import Path
from urllib.parse import quote

import numpy as np
from fastapi.testclient import TestClient

from quantband.api.app import create_app
from quantband.api.context import Context
from quantband.config.rules import RuleConfig, rule_set
from quantband.series.profile import Profile
from quantband.store.store import Store, StoreOptions

RECORDED = Path(__file__).with_name("fffaaf1.json.gz")
START, WINDOWS = 1_700_000_100, 40
RULES = [
    {"name": "limit", "slo": {"limits": {"p90": 260}}},
    {"name": "budget", "slo": "99% under 400 over 1d"},
    {"name": "held", "baseline": {"direction": "both"}, "for": "10m"},
]
SIZES = {f'api{{route="/{size}"}}': size for size in (1, 4, 30, 200, 700, 1500)}


def requests():
    """Bodies in the order of sending. One value in twenty is delayed, by up to ten windows."""
    rng, messages = np.random.default_rng(24), []
    for number, (name, size) in enumerate(SIZES.items()):
        times = np.sort(START + rng.uniform(0, 300 * WINDOWS, size * WINDOWS)).round(3)
        incident = (times - START) // 300 // 6 == 2 + number % 3
        values = (np.where(incident, 2.5, 1) * rng.lognormal(4.6, 0.5, len(times))).round(2)
        sent = times + (rng.random(len(times)) < 0.05) * rng.uniform(0, 3000, len(times))
        for step in np.unique(sent // 170):
            own = sent // 170 == step
            message = {"series": name, "values": values[own].tolist(), "timestamps": times[own].tolist()}
            if size == 30:
                message["covariates"] = (values[own] % 7).tolist()
            messages.append((step, json.dumps(message)))
    return ["\n".join(body for at, body in messages if at == step) for step in sorted(dict(messages))]


def answers(redis_url):
    rules = rule_set([RuleConfig(**rule) for rule in RULES], with_default=True)
    store = Store(redis_url, StoreOptions(rules=rules, profiles=lambda _: Profile(skew=300)))
    with TestClient(create_app(Context(store, clock=lambda: START + 300.0 * WINDOWS))) as client:
        for body in requests():
            assert client.post("/observations", content=body).json()["rejected"] == 0
        paths = ["/alerts", "/alerts/history?limit=1000", "/conditional/" + quote(list(SIZES)[2], safe="")]
        for name in (quote(name, safe="") for name in SIZES):
            paths += [f"/bands/{name}", f"/bands/{name}?window=all", f"/bands/{name}?start={START}"]
            paths += [f"/history/{name}?start={START}&step={step}&levels=p50,p99" for step in ("5m", "1h")]
        found = {path: client.get(path).raise_for_status().json() for path in paths}
    store.close()
    return found


if __name__ == "__main__":
    RECORDED.write_bytes(gzip.compress(json.dumps(answers(sys.argv[1])).encode(), mtime=0))
