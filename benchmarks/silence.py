"""How soon the silence rule pages, and how often it pages for nothing: `python -m benchmarks.silence`.

Beside it is the simplest rule that could work: two empty windows, after ten in a row with traffic.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from quantband.alerts.memory import Event, Memory, Quiet
from quantband.alerts.rules import DAY, RuleSet, SilenceRule
from quantband.alerts.watch import judge_looks, judge_quiet
from quantband.fold.backtest import backtest, quiet_around
from quantband.series.profile import Profile
from quantband.series.state import Look
from quantband.series.traffic import Traffic
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import Floats
from quantband.stats.sample.stream import QuantileStream

WIDTH, HOUR = 300.0, 3600.0
RULE = SilenceRule(name="silence", watches_default_pools=True)
Shape = Callable[[Floats], Floats]
"""The share of its peak that traffic has at some times."""


def flat(times: Floats) -> Floats:
    return np.ones(len(times))


def gradual(times: Floats) -> Floats:
    return np.asarray(20 ** ((np.cos(2 * np.pi * times / DAY) - 1) / 2))


def steep(times: Floats, depth: float = 1 / 20) -> Floats:
    return np.where(times % DAY < 14 * HOUR + 100, 1, depth)


def weekends(times: Floats) -> Floats:
    return np.where(times // DAY % 7 < 5, steep(times), 1 / 20)


def job(every: float, lasts: float) -> Shape:
    return lambda times: (times % every < lasts).astype(float)


def arrivals(
    rng: np.random.Generator,
    end: float,
    shape: Shape = flat,
    rate: float = 300,
    noise: float = 0,
    clump: int = 1,
) -> Floats:
    """Times of requests, `rate` a window at the peak. Each window's rate has the relative deviation `noise`.

    They come in clumps whose sizes are geometric, with the mean `clump`.
    """
    windows = int(end // WIDTH) + 1
    levels = rng.gamma(noise**-2, noise**2, windows) if noise else np.ones(windows)
    times = WIDTH * np.arange(windows).repeat(rng.poisson(levels * rate / clump))
    times = np.sort(times + rng.uniform(0, WIDTH, len(times)))
    times = times[(times < end) & (rng.random(len(times)) < shape(times))]
    return times.repeat(rng.geometric(1 / clump, len(times)))


def events_of(times: Floats, clock: float, rule: SilenceRule = RULE) -> list[Event]:
    """What `backtest` gives for a pool, without the cost of the curves, which the rule does not read."""
    places, counts = np.unique(times // WIDTH * WIDTH, return_counts=True)
    stream = QuantileStream()
    stream.update(np.ones(1))
    curve, memory = stream.curve(), Memory()
    looks = [
        Look(start + WIDTH, WindowCurve(start, start + WIDTH, curve, Traffic(failed=count - 1)), True)
        for start, count in zip(places[:-1].tolist(), counts.tolist(), strict=False)
    ]
    listener = partial(quiet_around, times, clock)
    events = judge_looks("pool", [rule], memory, looks, 1, listener)
    for quiet in (listener(places[-1]), Quiet(float(times[-1]), clock, open_from=float(places[-1]))):
        events += judge_quiet("pool", [rule], memory, quiet)
    return events


def pages(times: Floats, clock: float) -> list[float]:
    return [event.at for event in events_of(times, clock) if event.state == "firing"]


def simple_pages(times: Floats, clock: float) -> list[float]:
    has_traffic = np.bincount((times // WIDTH).astype(int), minlength=int(clock // WIDTH)) > 0
    runs = np.lib.stride_tricks.sliding_window_view(has_traffic, 12)
    return list(WIDTH * (np.flatnonzero((runs == [True] * 10 + [False] * 2).all(axis=1)) + 12))


def delays(
    rule: Callable[[Floats, float], list[float]],
    runs: int,
    history: float,
    left: float = 0,
    **traffic: object,
) -> Floats:
    """The windows from a fall, to the share `left` and at any phase, to its page."""
    found = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        stop = history + rng.uniform(0, WIDTH)
        times = arrivals(rng, stop + 3 * HOUR, **traffic)  # type: ignore[arg-type]
        after = rule(times[(times < stop) | (rng.random(len(times)) < left)], stop + 3 * HOUR)
        found.append(min(((at - stop) / WIDTH for at in after if at > stop), default=np.inf))
    return np.array(found)


def backtest_pages(times: Floats, clock: float, pods: int = 0) -> list[float]:
    """Through the whole fold, as a series or as a pool."""
    names = [f'web{{pod="{pod}"}}' for pod in range(pods)] or ["web"]
    series = {name: (own := times[at :: len(names)], np.ones(len(own))) for at, name in enumerate(names)}
    events = backtest(
        series | {"clock": (np.array([clock]), np.ones(1))}, RuleSet((RULE,)), lambda _: Profile()
    )
    return [event.at for event in events if event.state == "firing"]


def false_pages(rule: Callable[[Floats, float], list[float]], runs: int, days: int, **traffic: object) -> int:
    """In `runs` new pools of some days each."""
    each = (arrivals(np.random.default_rng(seed), days * DAY, **traffic) for seed in range(runs))  # type: ignore[arg-type]
    return sum(len(rule(times, days * DAY)) for times in each)


STOPS: dict[str, dict[str, object]] = {
    "300 a window, after an hour": {"history": HOUR},
    "after two hours": {"history": 2 * HOUR},
    "after three days with quiet nights": {"history": 3 * DAY + 4 * HOUR, "shape": steep},
    "windows differ by 30%": {"history": 2 * HOUR, "noise": 0.3},
    "windows differ by 50%": {"history": 2 * HOUR, "noise": 0.5},
    "clumps of 10": {"history": 2 * HOUR, "clump": 10},
    "60 a window": {"history": 2 * HOUR, "rate": 60},
    "15 a window": {"history": 2 * HOUR, "rate": 15},
    "a collapse to 1%": {"history": 2 * HOUR, "left": 0.01},
    "a collapse to 2%": {"history": 2 * HOUR, "left": 0.02},
}
HEALTHY: dict[str, dict[str, object]] = {
    "gradual nights": {"shape": gradual},
    "steep nights": {"shape": steep},
    "steep nights and weekends": {"shape": weekends},
    "steep nights, 60 a window": {"shape": steep, "rate": 60},
    "gradual nights, windows differ by 50%": {"shape": gradual, "noise": 0.5},
    "steep nights, windows differ by 30%": {"shape": steep, "noise": 0.3},
    "steep nights, windows differ by 50%": {"shape": steep, "noise": 0.5},
    "gradual nights, clumps of 10": {"shape": gradual, "clump": 10},
    "steep nights, clumps of 3": {"shape": steep, "clump": 3},
    "steep nights, clumps of 10": {"shape": steep, "clump": 10},
    "clumps of 100": {"clump": 100},
    "windows differ by 150%": {"noise": 1.5},
    "2 a window": {"rate": 2},
    "a job of 10 minutes each hour": {"shape": job(HOUR, 600)},
    "a job of 30 minutes each day": {"shape": job(DAY, 1800)},
    "a job of 2 hours each day": {"shape": job(DAY, 2 * HOUR)},
}


def real_traces(folder: Path) -> Iterator[tuple[str, Floats]]:
    """A load balancer's requests in each five minutes, spread at random inside them."""
    counts = np.loadtxt(folder / "nab/elb_request_count_8c0756.csv", delimiter=",", skiprows=1, usecols=1)
    for scale in (1, 5):
        starts = WIDTH * np.arange(len(counts)).repeat((scale * counts).astype(int))
        times = np.sort(starts + np.random.default_rng(0).uniform(0, WIDTH, len(starts)))
        yield f"NAB's load balancer, times {scale}", times


def main() -> None:
    print(
        "stop: runs of 100 that page within three windows, and the median delay; the same for the simple rule"
    )
    for pods in (0, 3):
        for history in (HOUR, 2 * HOUR):
            found = delays(partial(backtest_pages, pods=pods), 100, history)
            print(
                f"  backtest, {pods} pods, {history / HOUR:g} h: {(found <= 3).sum()}, {np.median(found):.1f}"
            )
    for name, case in STOPS.items():
        both = (delays(rule, 100, **case) for rule in (pages, simple_pages))  # type: ignore[arg-type]
        print(f"  {name}:", "; ".join(f"{(own <= 3).sum()}, {np.median(own):.1f}" for own in both))
    print("false pages in 100 first days, and in 10 pools of 10 days; the same for the simple rule")
    for name, case in HEALTHY.items():
        counts = [
            false_pages(rule, *size, **case)
            for rule in (pages, simple_pages)
            for size in ((100, 1), (10, 10))
        ]
        print("  {}: {}, {}; {}, {}".format(name, *counts))
    if folder := os.environ.get("QUANTBAND_TEST_DATA"):
        for name, times in real_traces(Path(folder)):
            print(f"{name}, {len(times) * WIDTH / times[-1]:.0f} a window for {times[-1] / DAY:.0f} days")
            stops = np.random.default_rng(0).uniform(DAY, times[-1], 40)
            for rule in (pages, simple_pages):
                last = np.array([max(rule(times[times < at], at + DAY / 2), default=0) - at for at in stops])
                delay = np.median(np.where(last > 0, last / WIDTH, np.inf))
                print(f"  {rule.__name__}: {len(rule(times, times[-1]))} false; median delay {delay:.1f}")


if __name__ == "__main__":
    main()
