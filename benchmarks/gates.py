"""The error rates and the power of the two release gates: `compare` on several runs, and the canary.

python -m benchmarks.gates [runs | small | repetitions | failures | real | canary | spells]...
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from tqdm import tqdm

from benchmarks.dependent import queue
from benchmarks.processes import LOGNORMAL, WHOLE
from quantband import Curve, QuantileStream, compare, compare_runs, merge
from quantband.cli.main import main as quantband
from quantband.gates.canary import GATE_LEVELS, anytime_critical_value, gate
from quantband.stats.inference import small_samples
from quantband.stats.inference.failures import Failures, rise_in_requests, rise_in_runs
from quantband.stats.inference.runs import compare_repetitions
from quantband.stats.spells import Outcomes, Rise, Scatter, compare_shares

QUEUE = queue(0.8)
Effects = Callable[[np.random.Generator], float]


def normal(spread: float) -> Effects:
    return lambda rng: rng.lognormal(0, spread)


def two_speeds(rng: np.random.Generator) -> float:
    """One run in five is 30% slower, as when a compiler takes another path."""
    return 1.3 if rng.random() < 0.2 else 1.0


def curve_of(values: np.ndarray) -> Curve:
    stream = QuantileStream()
    stream.update(values)
    return stream.curve()


def progress(count: int) -> tqdm:
    return tqdm(range(count), leave=False, disable=None)


def rejected_runs(
    trials: int, effects: Effects, factor=1.0, tolerance=0.0, process=LOGNORMAL, size=1000, runs=(5, 5)
) -> dict[str, float]:
    """How often B is called slower: with the run as the unit, and from the first run of each side alone."""
    rng, found = np.random.default_rng(1), Counter()
    for _ in progress(trials):
        a, b = (
            [_run(rng, process, size, scale * effects(rng)) for _ in range(count)]
            for scale, count in zip((1.0, factor), runs, strict=True)
        )
        question = {"tolerance": tolerance, "alternative": "greater"}
        found["by run"] += compare_runs(a, b, **question).reject
        found["first runs alone"] += compare(a[0], b[0], **question).reject
    return {name: count / trials for name, count in found.items()}


def _run(rng: np.random.Generator, process, size: int, scale: float) -> Curve:
    values = scale * process.sample(rng, size)
    return curve_of(values if process.continuous else values.round())


def rejected_small(trials: int, size: int, factor: float, process=LOGNORMAL) -> float:
    rng = np.random.default_rng(2)
    pairs = ([curve_of(scale * process.sample(rng, size)) for scale in (1, factor)] for _ in range(trials))
    return sum(small_samples.exact_test(a, b).p_value <= 0.05 for a, b in pairs) / trials


def rejected_repetitions(trials: int, size: int, disturbed: float, factor: float, tolerance: float) -> float:
    """For 20 benchmarks whose runs vary by 2%. The first is slower by `factor`, if that is not 1."""
    rng, rejected = np.random.default_rng(0), 0
    terms = {"alpha": 0.05 / 20, "tolerance": tolerance, "floor": 0.0, "alternative": "greater"}
    for _ in range(trials):
        shape = (20 if factor == 1 else 1, 2, size)
        runs = np.exp(
            rng.normal(0, 0.02, shape) + (rng.random(shape) < disturbed) * rng.exponential(0.6, shape)
        )
        rejected += any(compare_repetitions(a, factor * b, **terms).p_value <= 0.05 / 20 for a, b in runs)
    return rejected / trials


def rejected_failures(trials: int, runs: int, factor=1.0, spell=1, spread=0.0, size=5000) -> float:
    """1% of A's requests fail, in spells of a mean length, and each run's share has a log-normal effect."""
    rng, found = np.random.default_rng(3), 0

    def run(share: float) -> Failures:
        failed, failures = np.zeros(size, dtype=bool), Failures()
        for start in np.flatnonzero(rng.random(size) < share * rng.lognormal(0, spread) / spell):
            failed[start : start + rng.geometric(1 / spell)] = True
        failures.update(failed)
        return failures

    for _ in range(trials):
        a, b = ([run(share) for _ in range(runs)] for share in (0.01, 0.01 * factor))
        found += (rise_in_runs(a, b) if runs > 1 else rise_in_requests(a[0], b[0])) <= 0.05
    return found / trials


_TIMED = """
import json, sys, time
rows = [{"id": n, "name": str(n)} for n in range(int(sys.argv[1]))]
for _ in range(300):
    began = time.perf_counter()
    json.loads(json.dumps(rows))
    print(time.perf_counter() - began)
"""


def real_runs(trials: int) -> tuple[dict[str, Counter], float]:
    """The command's verdicts on real processes that time a JSON round trip, and their run effect."""
    statuses: dict[str, Counter] = {}
    variances = []
    for _ in progress(trials):
        with tempfile.TemporaryDirectory() as name:
            root = Path(name)
            for run in range(5):
                for side, rows in (("a", 200), ("same", 200), ("slower", 230), ("slowest", 300)):
                    (root / side).mkdir(exist_ok=True)
                    with (root / side / f"{run}.txt").open("w") as file:
                        subprocess.run(
                            [sys.executable, "-S", "-c", _TIMED, str(rows)], stdout=file, check=True
                        )
            medians = [np.median(np.loadtxt(file)) for file in (root / "a").iterdir()]
            variances.append(np.log(medians).var(ddof=1))
            for label, a, b, tolerance in (
                ("same code, no tolerance, five runs", "a", "same", "0"),
                ("same code, no tolerance, one run", "a/0.txt", "same/0.txt", "0"),
                ("15% more work, five runs", "a", "slower", "5%"),
                ("50% more work, five runs", "a", "slowest", "5%"),
            ):
                arguments = ["compare", str(root / a), str(root / b), "--tolerance", tolerance, "--json"]
                result = CliRunner().invoke(quantband, arguments)
                statuses.setdefault(label, Counter())[json.loads(result.stdout)["verdict"]] += 1
    return statuses, float(np.sqrt(np.mean(variances)))


def canary_verdicts(
    trials: int, factor=1.0, tolerance=0.0, polls=200, process=LOGNORMAL, pods=(1, 1), spread=0.0, step=100
) -> dict[str, float]:
    """How often each verdict is ever given, over polls that each add `step` values to every pod."""
    rng, ever = np.random.default_rng(4), Counter({"fail": 0, "pass": 0})
    for trial in progress(trials):
        values = [
            [scale * rng.lognormal(0, spread) * process.sample(rng, polls * step) for _ in range(count)]
            for scale, count in zip((1.0, factor), pods, strict=True)
        ]
        streams = [[QuantileStream(GATE_LEVELS, trial) for _ in side] for side in values]
        seen = set()
        for poll in range(polls):
            for side, own in zip(streams, values, strict=True):
                for stream, pod in zip(side, own, strict=True):
                    stream.update(pod[poll * step : (poll + 1) * step])
            a, b = ([stream.curve() for stream in side] for side in streams)
            pools = merge(a, arrangement="concurrent"), merge(b, arrangement="concurrent")
            seen.add(gate(*pools, tolerance=tolerance, pods=(a, b)).outcome)
            if "fail" in seen:
                break
        ever.update(seen - {"inconclusive"})
    return {outcome: count / trials for outcome, count in ever.items()}


def polled_failures(
    rng: np.random.Generator, old: float, new: float, spell: float, polls: int = 30, size: int = 1000
) -> Iterator[Rise]:
    """Each side fails in spells of a mean length, and is polled after every window."""
    sides = []
    for share in (old, new):
        lengths = rng.geometric([share / (1 - share) / spell, 1 / spell], (polls * size, 2))
        lengths = lengths.ravel()[: np.searchsorted(lengths.cumsum(), polls * size) + 1]
        failed = np.repeat(np.arange(len(lengths)) % 2, lengths)[: polls * size]
        sides.append(failed.reshape(polls, 4, -1).sum(axis=2))
    for seen in range(1, polls + 1):
        (a, b), count = (side[:seen] for side in sides), seen * size
        scatter = Scatter.of(a.sum(axis=1), np.full(seen, size), 4 * a.var(axis=1, ddof=1).sum())
        both = Outcomes(a.sum() / count, count, scatter), Outcomes(b.sum() / count, count)
        yield compare_shares(*both, anytime_critical_value(count / 2, 0.025))


def is_ever_more(rng: np.random.Generator, old: float, new: float, spell: float) -> bool:
    return any(poll.verdict == "more" for poll in polled_failures(rng, old, new, spell))


def failing_canaries(trials: int, share: float, spell: float) -> str:
    rng = np.random.default_rng(1)
    false = np.mean([is_ever_more(rng, share, share, spell) for _ in range(trials)])
    found = np.mean([is_ever_more(rng, share, share + 0.05, spell) for _ in range(trials)])
    waits = np.mean([[*polled_failures(rng, share, share, spell, 10)][-1].is_suspect for _ in range(trials)])
    return f"equal: ever more {false:.1%}, suspect at the tenth poll {waits:.1%}; 5 points up: {found:.1%}"


SPELLS = ((0.01, 1), (0.002, 5), (0.01, 20), (0.05, 20), (0.01, 50), (0.01, 100))
RUNS = {
    **{f"run effects of {s:.0%}": {"effects": normal(s)} for s in (0, 0.01, 0.03, 0.05, 0.1)},
    "queue, 5%": {"effects": normal(0.05), "process": QUEUE},
    "whole milliseconds, 3%": {"effects": normal(0.03), "process": WHOLE},
    "one run in five is slow": {"effects": two_speeds},
    "5 runs against 1, 5%": {"effects": normal(0.05), "runs": (5, 1)},
    **{
        f"15% slower, 3%, {size} values": {
            "effects": normal(0.03),
            "factor": 1.15,
            "tolerance": 0.05,
            "size": size,
        }
        for size in (500, 1000, 2000)
    },
}
CANARIES = {
    "equal, queue, 3 pods a side, 5%": {"process": QUEUE, "pods": (3, 3), "spread": 0.05},
    "equal, independent, 3 pods a side, 5%": {"pods": (3, 3), "spread": 0.05},
    "equal, independent, 2 pods against 1, 5%": {"pods": (2, 1), "spread": 0.05},
    "equal, queue, one pod a side": {"process": QUEUE},
    "equal, 10% tolerance, one pod a side, 5%": {"spread": 0.05, "tolerance": 0.1},
    "equal, 10% tolerance, 3 pods a side, 2%": {"pods": (3, 3), "spread": 0.02, "tolerance": 0.1},
    "30% slower, 10% tolerance, 3 pods a side, 5%": {
        "factor": 1.3,
        "pods": (3, 3),
        "spread": 0.05,
        "tolerance": 0.1,
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", default=["runs", "small", "repetitions", "failures", "real", "canary", "spells"]
    )
    parser.add_argument("--trials", type=int, help="by default 1,000; 40 for real and 200 for canary")
    parser.add_argument("--only", default="", help="the cases of runs and canary with this in their names")
    options = parser.parse_args()
    trials = options.trials or 1000
    for name, case in RUNS.items() if "runs" in options.parts else ():
        if options.only in name:
            print(f"{name}: {rejected_runs(trials, **case)}", flush=True)
    for size in (5, 10, 30) if "small" in options.parts else ():
        rates = [rejected_small(trials, size, *case) for case in ((1,), (1, WHOLE), (2,))]
        print(f"{size} values a side; equal, equal with ties, twice as slow: {rates}", flush=True)
    for size in (3, 5, 10) if "repetitions" in options.parts else ():
        for disturbed in (0, 0.1):
            rates = [rejected_repetitions(trials, size, disturbed, *case) for case in ((1, 0), (1.2, 0.05))]
            print(
                f"{size} repetitions, {disturbed:.0%} disturbed; equal, one 20% slower: {rates}", flush=True
            )
    for runs in (1, 5) if "failures" in options.parts else ():
        for case in ({}, {"spell": 5}, {"spread": 0.5}, {"factor": 2}):
            print(f"failures, {runs} runs, {case}: {rejected_failures(trials, runs, **case)}", flush=True)
    if "real" in options.parts:
        verdicts, effect = real_runs(options.trials or 40)
        print(f"real run effects of {effect:.0%}", *verdicts.items(), sep="\n", flush=True)
    for name, case in CANARIES.items() if "canary" in options.parts else ():
        if options.only in name:
            print(f"{name}: {canary_verdicts(options.trials or 200, **case)}", flush=True)
    for share, spell in SPELLS if "spells" in options.parts else ():
        print(f"{share:.1%} fail, in spells of {spell}: {failing_canaries(trials, share, spell)}", flush=True)


if __name__ == "__main__":
    main()
