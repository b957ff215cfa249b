"""Writes the made-up samples beside this file: two JMeter runs, and two hours of a small fleet."""

import random
from datetime import UTC, datetime
from pathlib import Path

NOON = int(datetime(2026, 1, 15, 12, tzinfo=UTC).timestamp())
DEPLOY = NOON + 90 * 60
PODS = ("eu-1", "eu-2", "us-1", "us-2", "ap-1", "ap-2")


def load_test(seed: int, slowdown: float) -> str:
    """Ten minutes of two requests. Only `checkout` is slowed."""
    rng, rows = random.Random(seed), ["timeStamp,elapsed,label,success"]
    for second in range(600):
        for label, typical in (("home", 40), ("checkout", 120 * slowdown)):
            rows.append(f"{(NOON + second) * 1000},{typical * rng.lognormvariate(0, 0.35):.0f},{label},true")
    return "\n".join(rows) + "\n"


def fleet() -> str:
    """A request to each pod every ten seconds. A deploy at 13:30 doubles the latency of the region ap."""
    rng, rows = random.Random(2), ["timestamp,region,pod,value"]
    for moment in range(NOON, NOON + 2 * 3600, 10):
        for pod in PODS:
            typical = 200 if pod.startswith("ap") and moment >= DEPLOY else 100
            rows.append(f"{moment},{pod[:2]},{pod},{typical * rng.lognormvariate(0, 0.3):.0f}")
    return "\n".join(rows) + "\n"


def samples() -> dict[str, str]:
    return {"main.jtl": load_test(0, 1), "branch.jtl": load_test(1, 1.3), "fleet.csv": fleet()}


if __name__ == "__main__":
    for name, text in samples().items():
        Path(__file__).with_name(name).write_text(text)
