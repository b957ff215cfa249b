"""The rule on failures, and the band of a failed share, on simulated requests: docs/studies.md.

python -m benchmarks.failures [rises] [steady] [coverage] [--runs 100]

Only counts matter to them, so each window is made from its requests' times and outcomes alone.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from quantband.alerts.failures import FailureMemory
from quantband.alerts.memory import Memory
from quantband.alerts.rules import DAY, FailureRule
from quantband.alerts.watch import judge_looks
from quantband.query.failures import failed_share
from quantband.series.state import Look
from quantband.series.traffic import SLOTS, Traffic
from quantband.series.windows import WindowCurve
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.stream import QuantileStream

WIDTH, RULE = 300, FailureRule(name="failures")
Outcomes = Callable[[np.random.Generator, np.ndarray], np.ndarray]
"""Which of the requests at some times fail."""


def independent(share: float) -> Outcomes:
    return lambda rng, times: rng.random(len(times)) < share


def spells(share: float, length: float, *, in_seconds: bool = False) -> Outcomes:
    """Every request fails in spells of an exponential length, in requests or in seconds."""

    def outcomes(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
        places = times - times[0] if in_seconds else np.arange(len(times))
        count = int(2 * (places[-1] * share / length + 20))
        lengths = rng.exponential([length * (1 - share) / share, length], (count, 2))
        edges = np.cumsum(lengths.ravel()) - (lengths[0, 0] if rng.random() < share else 0)
        return np.searchsorted(edges, places, "right") % 2 == 1

    return outcomes


def either(first: Outcomes, second: Outcomes) -> Outcomes:
    return lambda rng, times: first(rng, times) | second(rng, times)


KINDS = {
    "independent": independent(0.002),
    "spells of 5 requests": spells(0.002, 5),
    "spells of 20 requests": spells(0.002, 20),
    "spells of 30 s": spells(0.002, 30, in_seconds=True),
    "independent, and rare spells of 20 s": either(independent(0.001), spells(0.001, 20, in_seconds=True)),
}


def arrivals(rng: np.random.Generator, seconds: float, size: float, *, night: float = 1.0) -> np.ndarray:
    """`size` requests a window by day, and `night` times as many at the day's lowest."""
    times, phase = np.sort(rng.uniform(0, seconds, rng.poisson(size * seconds / WIDTH))), rng.uniform(0, DAY)
    return times[rng.random(len(times)) < night ** (np.sin(np.pi * (times + phase) / DAY) ** 2)]


def windows_of(times: np.ndarray, failed: np.ndarray) -> Iterator[WindowCurve]:
    numbers = (times // WIDTH).astype(int)
    counts = np.bincount(numbers)
    slots = np.bincount((times[failed] * SLOTS // WIDTH).astype(int), minlength=len(counts) * SLOTS)
    for number, (count, own) in enumerate(
        zip(counts.tolist(), slots.reshape(-1, SLOTS).tolist(), strict=True)
    ):
        if count:
            traffic = Traffic(0.0, sum(own), 0.0, count > sum(own), tuple(own) if any(own) else ())
            yield WindowCurve(number * WIDTH, (number + 1) * WIDTH, _curve(max(count - sum(own), 1)), traffic)


@cache
def _curve(count: int) -> Curve:
    stream = QuantileStream([0.5], replicates=15)
    stream.update(np.ones(count))
    return stream.curve()


def pages(times: np.ndarray, failed: np.ndarray, memory: Memory | None = None) -> list[float]:
    """When the rule fires for a pool, which is judged on whole windows alone."""
    looks = [Look(window.end, window, True) for window in windows_of(times, failed)]
    return [e.at for e in judge_looks("pool", [RULE], memory or Memory(), looks, 1) if e.state == "firing"]


def simplest(times: np.ndarray, failed: np.ndarray) -> list[float]:
    """The simplest rule that could work: over 3% of a window's requests, and at least 10, twice in a row."""
    numbers = (times // WIDTH).astype(int)
    over = np.bincount(numbers, failed) >= np.maximum(10, 0.03 * np.bincount(numbers))
    fires = over[1:] & over[:-1]
    return (WIDTH * (2 + np.flatnonzero(fires & ~np.append(False, fires[:-1])))).tolist()


def rise(seed: int, usual: Outcomes, windows: float, rule=pages, *, coarse: bool = False) -> bool:
    """Whether failures that go to 10% after so many windows page within two more, and not before."""
    rng, onset = np.random.default_rng(seed), windows * WIDTH
    times = arrivals(rng, (windows // 1 + 3) * WIDTH, 300)
    failed = np.where(times < onset, usual(rng, times), rng.random(len(times)) < 0.1)
    fired = rule(times // WIDTH * WIDTH if coarse else times, failed)
    return bool(fired) and onset < fired[0] <= onset + 2 * WIDTH


def false_pages(seed: int, usual: Outcomes, days: float, rule=pages, size: float = 300) -> int:
    rng = np.random.default_rng(seed)
    times = arrivals(rng, days * DAY, size, night=1 / 20)
    return len(rule(times, usual(rng, times)))


def covers(seed: int, kind: Outcomes, share: float, windows: int, past: int) -> tuple[bool, float]:
    """Whether the band of the last windows holds the share, and its width over that of an independent one."""
    rng, memory = np.random.default_rng(seed), Memory()
    times = arrivals(rng, (past + windows) * WIDTH, 300)
    failed, earlier = kind(rng, times), times < past * WIDTH
    if past:
        pages(times[earlier], failed[earlier], memory)
    usual = memory.read(RULE.name, FailureMemory).usual.scatter if past else None
    own = list(windows_of(times[~earlier], failed[~earlier]))
    band = failed_share(own, usual)
    plain = 2 * 1.96 * np.sqrt(share * (1 - share) / (300 * windows))
    return band.lower <= share <= band.upper, (band.upper - band.lower) / plain


def rises(runs: int) -> None:
    print(f"0.2% to 10% at 300 a window: runs of {runs} that page within two windows (the simplest rule)")
    for name, usual in KINDS.items():
        cells = []
        for windows, options in ((12, {}), (288, {}), (12.6, {}), (12, {"coarse": True})):
            found = (
                sum(rise(seed, usual, windows, rule, **options) for seed in range(runs))
                for rule in (pages, simplest)
            )
            cells.append("{} ({})".format(*found))
        print(
            "  {}: after an hour {}, a day {}, mid-window {}, one timestamp a window {}".format(name, *cells)
        )


def steady(runs: int) -> None:
    print(f"False pages in {runs} pool-days whose traffic falls twentyfold at night (the simplest rule)")
    for name, usual in (KINDS | {"2%, in spells of 10 requests": spells(0.02, 10)}).items():
        cells = []
        for days, size in ((1, 300), (5, 300), (1, 3000)):
            found = (
                sum(false_pages(seed, usual, days, rule, size) for seed in range(runs // days))
                for rule in (pages, simplest)
            )
            cells.append("{} ({})".format(*found))
        print(f"  {name}: first days {cells[0]}, five days each {cells[1]}, at 3,000 a window {cells[2]}")


def coverage(runs: int) -> None:
    print("Coverage of the failed share's 95% band (its median width, over that for independent failures)")
    for share in (0.002, 0.02, 0.2):
        kinds = {"independent": independent(share)} | {
            f"spells of {n}": spells(share, n) for n in (5, 20, 60)
        }
        for name, kind in kinds.items():
            cells = []
            for windows, past in ((2, 0), (2, 72), (12, 0), (72, 0)):
                held, widths = np.array(
                    [covers(seed, kind, share, windows, past) for seed in range(3 * runs)]
                ).T
                cells.append(f"{held.mean():.0%} ({np.median(widths):.1f})")
            print(
                "  {:.1%} {}: 2 windows {}, after 6 hours {}, an hour {}, 6 hours {}".format(
                    share, name, *cells
                )
            )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (rises, steady, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="|".join(studies))
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    for chosen in arguments.studies or studies:
        studies[chosen](arguments.runs)
