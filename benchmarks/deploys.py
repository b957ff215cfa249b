"""How often a deploy's verdict is wrong, and how soon it is right.

    python -m benchmarks.deploys [--runs 100] [CASE ...]

A verdict rests on whole windows, so it is worked out again only when one has ended.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.rollouts import POOL, Rollout
from quantband.alerts.pools import warm_up_of
from quantband.alerts.rules import BaselineRule
from quantband.fold.backtest import folds
from quantband.fold.batch import FoldContext
from quantband.gates.deploys import DeployVerdict, judge
from quantband.gates.releases import Stretch
from quantband.query.deploys import releases_in, stint_of
from quantband.series.profile import Profile
from quantband.series.ranges import overlapping
from quantband.series.records import Records
from quantband.series.roles import Roles
from quantband.series.state import SeriesState
from quantband.series.windows import WindowCurve

WIDTH = Profile().window
USUAL = Rollout(before=4200)
CASES = {
    "busy": USUAL,
    "quiet": replace(USUAL, rate=0.2),
    "busy-queue": replace(USUAL, load=0.5),
    "quiet-queue": replace(USUAL, rate=0.2, load=0.5),
    "full-queue": replace(USUAL, load=0.8),
    "3-pods": replace(USUAL, pods=3),
    "unlike-pods": replace(USUAL, spread=0.15),
    "long-warm-up": replace(USUAL, warm_up=600),
    "at-once": replace(USUAL, replaced_over=0),
    "drift": replace(USUAL, drift=0.2),
}


def windows_of(name: str, times: np.ndarray, values: np.ndarray) -> list[WindowCurve]:
    """As the history keeps them."""
    context, windows = FoldContext(lambda _: Profile(), lambda _: (), keeps_totals=False), []
    for folded in folds(name, SeriesState(), Records.of(times, values), context):
        windows += folded.closed
    windows += [window.snapshot() for window in folded.state.windows]
    return [WindowCurve.from_bytes(window.to_compact()) for window in windows]


def verdicts(rollout: Rollout, seed: int) -> Iterator[tuple[float, DeployVerdict]]:
    """Each new verdict, and the minutes since the deploy began, for one who asks every minute."""
    series, begins, judged = rollout.fleet(seed), rollout.begins(seed), None
    windows = {name: windows_of(name, *own) for name, own in series.items()}
    warm_up = warm_up_of(BaselineRule(name=""), WIDTH)
    for minute in range(1, math.ceil(rollout.after / 60)):
        now = begins + 60 * minute
        sent = {name: times[: times.searchsorted(now)] for name, (times, _) in series.items()}
        stints = sorted(stint_of(Roles(), name, own[0], own[-1]) for name, own in sent.items() if len(own))
        for deploy in releases_in(POOL, stints, WIDTH):
            deploy = replace(deploy, width=WIDTH, reached=max(own.last for own in stints))
            if (stretch := Stretch.of(deploy, warm_up, now)) != judged:
                judged = stretch
                kept = {name: overlapping(own, stretch.start, stretch.end) for name, own in windows.items()}
                yield minute, judge(deploy, stretch, kept)


def is_worse_within(minutes: float, rollout: Rollout, seed: int) -> bool:
    rollout = replace(rollout, after=min(rollout.after, 60 * minutes + 60))
    return any(verdict.verdict == "worse" for _, verdict in verdicts(rollout, seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=100)
    given = parser.parse_args()
    print("| case | runs | harmless: ever `worse` | ever `better` | 20% slower: `worse` in 30 minutes |")
    print("|---|--:|--:|--:|--:|")
    for case in given.cases:
        rollout, seeds = CASES[case], range(given.runs)
        said = [{verdict.verdict for _, verdict in verdicts(rollout, seed)} for seed in seeds]
        worse, better = (sum(word in own for own in said) for word in ("worse", "better"))
        found = sum(is_worse_within(30, replace(rollout, slowdown=1.2), 1000 + seed) for seed in seeds)
        print(f"| {case} | {given.runs} | {worse} | {better} | {found} |", flush=True)


if __name__ == "__main__":
    main()
