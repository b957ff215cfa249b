"""Whether the default rules page for a rolling deploy: docs/studies.md.

python -m benchmarks.paging [CASE ...] [--runs 100]
"""

import argparse
from dataclasses import replace

from benchmarks.rollouts import Rollout
from quantband.alerts.rules import RuleSet
from quantband.fold.backtest import backtest
from quantband.series.profile import Profile
from quantband.series.windows import LOOKS
from quantband.stats.sample.stream import FEWEST_REPLICATES
from quantband.store.upkeep.pool_judging import SETTLE_SECONDS

# No verdict reads the replicates, so the fewest give the same alerts sooner.
PROFILE = Profile(replicates=FEWEST_REPLICATES)
_ROLLOUT = Rollout(before=3600, after=2400)
CASES = {
    "busy": _ROLLOUT,
    "quiet": replace(_ROLLOUT, rate=0.2),
    "queue": replace(_ROLLOUT, load=0.5),
    "3-pods": replace(_ROLLOUT, pods=3),
    "unlike-pods": replace(_ROLLOUT, spread=0.15, rate=0.5),
    "at-once": replace(_ROLLOUT, replaced_over=0, rate=0.5),
    "long-warm-up": replace(_ROLLOUT, warm_up=600, rate=0.5),
}


def first_page(rollout: Rollout, seed: int) -> float | None:
    """The seconds from the deploy's end until a service would page for the pool or for any pod."""
    events = backtest(rollout.fleet(seed), RuleSet(), lambda _: PROFILE)
    if (fired := next((event for event in events if event.state == "firing"), None)) is None:
        return None
    return fired.at + PROFILE.window / LOOKS + SETTLE_SECONDS - rollout.begins(seed) - rollout.replaced_over


def pages_in_time(rollout: Rollout, seed: int) -> bool:
    delay = first_page(replace(rollout, slowdown=1.3), seed)
    return delay is not None and -rollout.replaced_over < delay <= 900


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="|".join(CASES))
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.cases or CASES:
        seeds = range(arguments.runs)
        harmless = sum(first_page(CASES[name], seed) is not None for seed in seeds)
        slow = sum(pages_in_time(CASES[name], seed) for seed in seeds)
        print(
            f"{name}: of {len(seeds)}, harmless pages in {harmless}; 30% slower pages in time in {slow}",
            flush=True,
        )
