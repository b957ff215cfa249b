"""How often /explain, /change and /share are right: docs/studies.md.

python -m benchmarks.questions [explain] [episodes] [change] [share] [--runs N]
"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.dependent import (
    BURSTS,
    BUSY_QUEUE,
    FRACTIONAL,
    LIGHT_QUEUE,
    OTHERS,
    QUEUE,
    QUEUES,
    queue,
    sharing_a_level,
    wandering,
)
from benchmarks.processes import LOGNORMAL
from quantband import QuantileStream
from quantband.query.episodes import ChangePoint, Timeline, latest_of
from quantband.stats.inference.explanation import GroupChange
from quantband.stats.inference.groups import Groups
from quantband.stats.inference.panel import Panel, Turnover
from quantband.stats.inference.shares import shares_below
from quantband.stats.sample.lag_one import rank_autocorrelation
from quantband.stats.sample.summary import Summary

LEVELS = np.array([0.5, 0.9, 0.99])
SIZE, AFTER = 60, 6
PODS = [
    {"pod": f"web-{pod:03}", "region": ("eu", "us", "ap", "sa")[pod % 4], "version": f"v{pod % 5}"}
    for pod in range(200)
]
SLOWDOWNS = [
    ({"region": "ap"}, 1.3),
    ({"version": "v3"}, 1.3),
    ({"region": "ap", "version": "v3"}, 1.3),
    ({"pod": "web-017"}, 3.0),
    ({}, 1.3),
]

Fleet = Callable[[np.random.Generator, int, int], np.ndarray]
"""Draws so many pods' values, so many for each."""


def each(process) -> Fleet:
    return lambda rng, pods, size: np.array([process.sample(rng, size) for _ in range(pods)])


def unequal_queues(rng: np.random.Generator, pods: int, size: int) -> np.ndarray:
    return np.array([queue(load).sample(rng, size) for load in rng.uniform(0.3, 0.9, pods)])


FLEETS: dict[str, Fleet] = {
    "independent": each(LOGNORMAL),
    "queues at load 0.8": each(QUEUE),
    "queues at loads from 0.3 to 0.9": unequal_queues,
    "eightfold bursts": each(BURSTS),
    "one wandering level for all": lambda rng, pods, size: sharing_a_level(rng, pods, size, 0.1, 0.99),
}


def draw(rng, fleet: Fleet, before: int, slowdowns=(), pods=PODS, after: int = AFTER) -> np.ndarray:
    """Values by pod, window and place. Pods differ by 20%, and the slowdowns begin after `before` windows."""
    values = fleet(rng, len(pods), (before + after) * SIZE).reshape(len(pods), -1, SIZE)
    values *= rng.lognormal(0, 0.2, (len(pods), 1, 1))
    for labels, factor in slowdowns:
        values[[labels.items() <= own.items() for own in pods], before:] *= factor
    return values


def panel_of(values: np.ndarray, pods=PODS) -> Panel:
    """A window of NaN is a missing one. Summaries are exact, as the service's are of so few values."""
    counts = np.array([np.arange(values.shape[2]), np.arange(values.shape[2]) + 1], dtype=float)
    windows = [
        [
            (at, at + 1, Summary(np.vstack([window, counts]), None), rank_autocorrelation(window, order))
            for at, (window, order) in enumerate(zip(own, orders, strict=True))
            if not np.isnan(window[0])
        ]
        for own, orders in zip(np.sort(values), np.argsort(values), strict=True)
    ]
    return Panel.of(pods, windows, LEVELS, Turnover(["pod", "node"], ["version"]))


def timeline(values: np.ndarray, pods=PODS, grouping=Groups.by_labels, tried: int = 1) -> Timeline:
    """With the routes' defaults."""
    panel = panel_of(values, pods)
    return Timeline(panel, grouping(panel), 18, AFTER, alpha=0.05, tolerance=0.05, tried=tried)


def explained(values: np.ndarray, at: int, pods=PODS) -> list[GroupChange]:
    return timeline(values, pods).change_at(at).search.findings()


def latest(values: np.ndarray, pods=PODS) -> ChangePoint | None:
    return latest_of(list(timeline(values, pods, tried=values.shape[1] - 1).changes(0)), 0.05)


def onset(values: np.ndarray) -> float | None:
    return point.at if (point := latest(values)) else None


def changed(values: np.ndarray, at: int) -> bool:
    return timeline(values, PODS[: len(values)], Groups.whole).change_at(at).search.has_change()


def share_coverage(process, size: int, runs: int, levels: Sequence[float] = (0.5, 0.9, 0.99)) -> np.ndarray:
    """For each true share, asked by itself."""
    rng, limits, hits = np.random.default_rng(0), process.quantiles(np.array(levels)), []
    for _ in range(runs):
        stream = QuantileStream(replicates=15)
        stream.update(process.sample(rng, size))
        curve = stream.curve()
        edges = np.array([shares_below(curve, np.array([limit]))[1:] for limit in limits])[:, :, 0]
        hits.append((edges[:, 0] <= levels) & (levels <= edges[:, 1]))
    return np.mean(hits, axis=0)


def explain(runs: int) -> None:
    rng, independent = np.random.default_rng(0), FLEETS["independent"]
    for before in (6, 18):
        for labels, factor in SLOWDOWNS:
            found = [
                explained(draw(rng, independent, before, [(labels, factor)]), before) for _ in range(runs)
            ]
            right = [own[0] for own in found if [finding.labels for finding in own] == [labels]]
            held = sum(finding.lower <= factor <= finding.upper for finding in right)
            print(
                f"{before} before, {labels} ×{factor}: alone in {len(right)} of {runs}, band held in {held}"
            )
        for name, fleet in FLEETS.items():
            wrong = sum(bool(explained(draw(rng, fleet, before), before)) for _ in range(runs))
            print(f"{before} before, no change, {name}: a finding in {wrong} of {runs}")
    few = max(runs // 5, 1)
    exact = sum(onset(draw(rng, independent, 18, SLOWDOWNS[2:3])) == 18 for _ in range(few))
    wrong = sum(onset(draw(rng, unequal_queues, 18)) is not None for _ in range(few))
    print(f"no moment given: the right window in {exact} of {few}; on steady queues, a finding in {wrong}")


def episodes(runs: int) -> None:
    """40 pods. The answer is right if it has the very windows, the one finding, and whether it has ended."""
    rng, pods = np.random.default_rng(0), PODS[:40]
    ap, v3 = {"region": "ap"}, {"version": "v3"}
    stories = {
        "lasts": [(ap, 2, 24, 42)],
        "one window at 5×": [(ap, 5, 30, 31)],
        "ends": [(ap, 2, 24, 32)],
        "a smaller one follows": [(v3, 4, 20, 26), (ap, 2, 34, 42)],
        "eases, but lasts": [(ap, 2, 36, 42), (ap, 3, 36, 38)],
    }
    for name in ("independent", "eightfold bursts", "one wandering level for all"):
        fleet = FLEETS[name]
        for story, steps in stories.items():
            labels, _, start, stop = steps[0 if story.startswith("eases") else -1]
            right = missed = wrongly_ended = 0
            for _ in range(runs):
                values = draw(rng, fleet, 36, pods=pods)
                for own, factor, first, last in steps:
                    values[[own.items() <= pod.items() for pod in pods], first:last] *= factor
                if not (point := latest(values, pods)) or point.bounds(point.after)[1] <= start:
                    missed += 1
                    continue
                end, named = point.bounds(point.after)[1], [own.labels for own in point.search.findings()]
                right += (point.at, named, end if point.has_ended else 42) == (start, [labels], stop)
                wrongly_ended += point.has_ended and stop == 42
            print(
                f"{name}, {story}: right {right}, missed {missed}, wrongly ended {wrongly_ended}, of {runs}"
            )
        wrong = sum(bool(latest(draw(rng, fleet, 36, pods=pods), pods)) for _ in range(runs))
        print(f"{name}, no change: a finding in {wrong} of {runs}")


def change(runs: int) -> None:
    rng = np.random.default_rng(0)
    slow = wandering(0.1, 0.99), wandering(0.3, 0.998)
    for process in (LOGNORMAL, LIGHT_QUEUE, QUEUE, BUSY_QUEUE, FRACTIONAL, BURSTS, *slow):
        rates = [
            np.mean(
                [
                    changed(draw(rng, each(process), before, [({}, factor)], PODS[:1]), before)
                    for _ in range(runs)
                ]
            )
            for before, factor in ((6, 1), (18, 1), (18, 1.3), (18, 2))
        ]
        print(
            "{}: false {:.1%} (6 before), {:.1%} (18); finds ×1.3 {:.0%}, ×2 {:.0%}".format(
                process.name, *rates
            )
        )


def share(runs: int) -> None:
    for process in (LOGNORMAL, *QUEUES, *OTHERS[:5]):
        cells = [share_coverage(process, size, runs).round(3).tolist() for size in (2000, 20_000)]
        print(f"{process.name}: shares 0.5, 0.9, 0.99 covered {cells[0]} at 2,000 and {cells[1]} at 20,000")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (explain, episodes, change, share)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="|".join(studies))
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    for chosen in arguments.studies or studies:
        studies[chosen](arguments.runs)
