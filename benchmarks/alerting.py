"""False alerts, detection, flapping and the canary gate, at the defaults with 2,000 values a window.

python -m benchmarks.alerting [quiet | wild | detection | flapping | canary | merging]...
"""

import argparse
from collections.abc import Callable

import numpy as np
from tqdm import tqdm

from benchmarks.processes import INDEPENDENT, LOGNORMAL, autoregressive, latency
from benchmarks.replay import Replay
from quantband import Curve, QuantileStream, merge
from quantband.alerts.canary import gate
from quantband.alerts.rules import SloRule

SIZE = 2000
DAY = 288
WANDER = 0.02

Change = Callable[[np.ndarray, np.random.Generator], np.ndarray]
KINDS = ("i.i.d.", "tied", "AR(0.8)")
CHANGES: dict[str, Change] = {
    "30% shift": lambda x, rng: 1.3 * x,
    "5% slowed eightfold": lambda x, rng: np.where(rng.random(x.shape) < 0.05, 8 * x, x),
}


def windows(
    rng: np.random.Generator, kind: str, count: int, change: Change | None = None, wander: float = WANDER
) -> np.ndarray:
    """Log-normal latency (σ = 0.6) whose scale wanders from window to window. Tied has a median of 20."""
    scores = autoregressive(rng, count * SIZE, 0.8 if kind == "AR(0.8)" else 0.0).reshape(count, SIZE)
    values = latency(scores) * rng.lognormal(0, wander, (count, 1))
    values = change(values, rng) if change else values
    return np.round(values / 5) if kind == "tied" else values


def false_alerts(kind: str, days: int, wander: float = WANDER) -> int:
    """Each day is a new series, so each includes the hours in which its baseline is short."""
    rng = np.random.default_rng([1, KINDS.index(kind)])
    replays = (Replay().add_windows(windows(rng, kind, DAY + 7, wander=wander)) for _ in range(days))
    return sum(len(replay.fired) for replay in tqdm(replays, total=days, leave=False, disable=None))


def detection(kind: str, healthy: int, runs: int) -> dict[str, tuple[float, float]]:
    """For each change, how often it fires by the end of its second window, and the median delay."""
    rng = np.random.default_rng([2, KINDS.index(kind), healthy])
    delays: dict[str, list[float]] = {name: [] for name in CHANGES}
    for _ in range(runs):
        before = Replay().add_windows(windows(rng, kind, healthy))
        for name, change in CHANGES.items():
            # The one value of a third window only moves event time past the end of the second.
            after = before.fork().add_windows([*windows(rng, kind, 2, change), np.array([100.0])])
            delays[name].append((after.fired[0].at - before.next_start) / 300 if after.fired else np.inf)
    return {name: (float(np.mean(np.array(d) <= 2)), float(np.median(d))) for name, d in delays.items()}


def slo_alerts(ratio: float, days: int) -> int:
    """How often an SLO on p99 fires when the true p99 is `ratio` times its limit."""
    rng = np.random.default_rng(3)
    limit = float(LOGNORMAL.quantiles(np.array([0.99]))[0]) / ratio
    replay = Replay([SloRule(name="slo", levels=(0.99,), limits=(limit,))])
    for _ in range(days):
        replay.add_windows(windows(rng, "i.i.d.", DAY))
    return len(replay.fired)


def canary_verdicts(runs: int, factor: float, tolerance: float, polls: int = 200) -> dict[str, float]:
    """How often each verdict is ever given, over polls that each add 100 values a side."""
    rng, ever = np.random.default_rng(4), {"fail": 0, "pass": 0}
    for run in range(runs):
        baseline, canary, seen = QuantileStream(seed=run), QuantileStream(seed=run), set()
        for _ in range(polls):
            baseline.update(LOGNORMAL.sample(rng, 100))
            canary.update(factor * LOGNORMAL.sample(rng, 100))
            seen.add(gate(baseline.curve(), canary.curve(), tolerance=tolerance).outcome)
            if "fail" in seen:
                break
        ever = {outcome: count + (outcome in seen) for outcome, count in ever.items()}
    return {outcome: count / runs for outcome, count in ever.items()}


def merged_coverage(process, parts: int, shared_seed: bool, runs: int) -> tuple[float, float]:
    """How often the band of stored windows together covers, and how often all estimates keep their rank."""
    rng, covered, ranked = np.random.default_rng([5, parts]), 0, 0
    for run in range(runs):
        samples = process.sample(rng, parts * SIZE).reshape(parts, SIZE)
        streams = [QuantileStream(seed=run * parts + (0 if shared_seed else part)) for part in range(parts)]
        for stream, sample in zip(streams, samples, strict=True):
            stream.update(sample)
        bands = merge([Curve.from_bytes(stream.curve().to_bytes()) for stream in streams]).bands()
        levels, truth = bands.levels, process.quantiles(bands.levels)
        error = 2 * np.sqrt(levels * (1 - levels) / samples.size)
        low, high = np.quantile(samples, [levels - error, levels + error], method="inverted_cdf")
        covered += np.all((bands.lower <= truth) & (truth <= bands.upper))
        ranked += np.all((low <= bands.estimate) & (bands.estimate <= high))
    return covered / runs, ranked / runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", default=["quiet", "wild", "detection", "flapping", "canary", "merging"]
    )
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    days, runs = options.days, options.runs
    if "quiet" in options.parts:
        for kind in KINDS:
            print(f"{kind}: {false_alerts(kind, days)} false alerts in {days} series-days", flush=True)
    if "wild" in options.parts:
        print(f"i.i.d., 10% wander: {false_alerts('i.i.d.', days // 4, 0.1)} in {days // 4}", flush=True)
    for kind in KINDS if "detection" in options.parts else ():
        for healthy in (7, 36):
            for name, (share, delay) in detection(kind, healthy, runs).items():
                print(
                    f"{kind}, {healthy} healthy windows, {name}: {share:.1%}, median delay {delay}",
                    flush=True,
                )
    for ratio in (0.98, 1.0, 1.05, 1.15) if "flapping" in options.parts else ():
        print(f"p99 at {ratio} of its SLO: fired {slo_alerts(ratio, 3)} times in 3 days", flush=True)
    for factor, tolerance in ((1.0, 0.0), (1.2, 0.1)) if "canary" in options.parts else ():
        print(
            f"canary ×{factor}, tolerance {tolerance}: {canary_verdicts(runs, factor, tolerance)}", flush=True
        )
    for process in INDEPENDENT[1:2] + INDEPENDENT[3:] if "merging" in options.parts else ():
        for label, parts, shared in (("12 windows", 12, False), ("10 series", 10, True)):
            covered, ranked = merged_coverage(process, parts, shared, runs)
            print(f"{process.name}, {label}: covers {covered:.1%}, keeps rank {ranked:.1%}", flush=True)


if __name__ == "__main__":
    main()
