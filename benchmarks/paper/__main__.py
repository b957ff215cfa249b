"""The paper's four size tables, its QQ plots, its crossing plot and its rates, at its own settings.

python -m benchmarks.paper [--images benchmarks/out] [--share 1]

Prints Markdown. Exits with 1 if under 95% of the cells agree with the paper's, or a rate does not hold.
"""

import argparse
import sys
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks.paper import plots, published, rates
from benchmarks.paper.runs import LEVELS, NORMAL, POINTS, STUDENT, bootstrap_run, bridge_run, conditional_run
from benchmarks.paper.tables import AGREEMENT, Table
from quantband import bridge_critical_value

LAWS = (NORMAL, STUDENT)
DECAYS = {"β = 1/2": 1 / 2, "β = 2/3": 2 / 3, "β = 3/4": 3 / 4}
CONDITIONAL_SIZES = (5000, 10_000)
RATE_RUNS = 400


class Study:
    """Runs each part, and collects the statistics for the QQ plots on the way."""

    def __init__(self, share: float) -> None:
        self.bridge_runs = max(round(share * published.BRIDGE_RUNS), 1)
        self.bootstrap_runs = max(round(share * published.BOOTSTRAP_RUNS), 1)
        self.panels: dict[str, tuple[np.ndarray, int]] = {}

    def known(self, law, theirs) -> Table:
        statistics = {
            name: _repeat(f"{law.name}, {name}", self.bridge_runs, bridge_run, law, decay, False)
            for name, decay in DECAYS.items()
        }
        self.panels[f"{law.name}, known density, n = 8,000"] = statistics["β = 2/3"][:, -1], 1
        return self._bridge_table(f"Known density, {law.name} data", statistics, theirs)

    def estimated(self) -> Table:
        statistics = {
            law.name: _repeat(f"{law.name}, estimated", self.bridge_runs, bridge_run, law, 2 / 3, True)
            for law in LAWS
        }
        for name, runs in statistics.items():
            self.panels[f"{name}, estimated density, n = 8,000"] = runs[:, -1], 1
        return self._bridge_table("Estimated density", statistics, published.ESTIMATED)

    def bootstrap(self) -> Table:
        misses = [_repeat(f"{law.name}, bootstrap", self.bootstrap_runs, bootstrap_run, law) for law in LAWS]
        ours, theirs = np.concatenate(misses, axis=2).mean(axis=0), np.array(published.BOOTSTRAP) / 1000
        names = tuple(law.name for law in LAWS)
        return Table("Bootstrap", names, ours, self.bootstrap_runs, theirs, published.BOOTSTRAP_RUNS)

    def conditional(self, size: int) -> float:
        """The size of the conditional test at 5%."""
        statistics = _repeat(f"conditional, {size}", self.bridge_runs, conditional_run, size)
        self.panels[f"conditional, n = {size:,}"] = statistics, len(POINTS)
        return float(np.mean(statistics > bridge_critical_value(LEVELS, series=len(POINTS))))

    def _bridge_table(self, title: str, statistics: dict[str, np.ndarray], theirs) -> Table:
        criticals = [bridge_critical_value(LEVELS, alpha) for alpha in published.ALPHAS]
        ours = np.hstack([(runs[..., None] > criticals).mean(axis=0) for runs in statistics.values()])
        return Table(
            title, tuple(statistics), ours, self.bridge_runs, np.array(theirs) / 1000, published.BRIDGE_RUNS
        )


def _repeat(name: str, runs: int, run: Callable, *settings) -> np.ndarray:
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return np.array([run(rng, *settings) for _ in tqdm(range(runs), name, leave=False)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--images", type=Path, default=Path("benchmarks/out"), help="the folder for the plots"
    )
    parser.add_argument("--share", type=float, default=1.0, help="of the paper's numbers of runs")
    options = parser.parse_args()
    options.images.mkdir(parents=True, exist_ok=True)
    study = Study(options.share)
    tables = [
        study.known(NORMAL, published.KNOWN_NORMAL),
        study.known(STUDENT, published.KNOWN_T),
        study.estimated(),
        study.bootstrap(),
    ]
    print(*(table.markdown() for table in tables), sep="\n")
    scores = np.concatenate([table.scores.ravel() for table in tables])
    agreeing = np.abs(scores) <= AGREEMENT
    print(f"{agreeing.sum()} of {len(scores)} cells are within three standard errors of the paper's.")
    print(
        f"In standard errors, the differences have mean {scores.mean():.2f} and spread {scores.std():.2f}.\n"
    )
    for size in CONDITIONAL_SIZES:
        print(f"The conditional test at 5% has size {study.conditional(size):.1%} at n = {size:,}.\n")
    with tqdm(desc="rates", total=rates.SIZES[-1], leave=False) as bar:
        runs = max(round(options.share * RATE_RUNS), 1)
        measured = rates.measure(np.random.default_rng(0), runs, tick=bar.update)
    print(measured.markdown())
    plots.qq(study.panels, options.images / "paper-qq.png")
    plots.rates(measured, options.images / "paper-rates.png")
    plain, smoothed = plots.crossing(
        np.random.default_rng(0).standard_normal(300), options.images / "paper-crossing.png"
    )
    print(f"Levels cross at {plain} of 300 steps of plain SGD, and at {smoothed} of smoothed SGD.")
    print(f"The plots are in {options.images}.")
    return int(agreeing.mean() < 0.95 or not measured.hold)


if __name__ == "__main__":
    sys.exit(main())
