"""What the paper's recursion and its replicates decide, beside the order statistics alone: docs/studies.md.

python -m benchmarks.recursion [--runs 200]

Each curve is read twice: as the service reads it, and with the summary's quantiles for its estimate and no
bootstrap errors, which leaves the order-statistic band for the effective count. Shares of the width are means
over the runs, and over the levels at which the band has two different, finite edges.
"""

import argparse
import zlib
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.coverage import LEVELS, curve_of
from benchmarks.dependent import LIGHT_QUEUE, QUEUE, Dependent
from benchmarks.processes import AR_HALF, AR_STRONG, LOGNORMAL, Process
from quantband import Curve

PROCESSES = (LOGNORMAL, AR_HALF, AR_STRONG, LIGHT_QUEUE, QUEUE)
SIZES = (512, 2_000, 20_000)


@dataclass(frozen=True)
class Effect:
    widening: float
    """The share of the band's width that goes with the recursion."""
    shift: float
    """How far the estimate then moves, as a share of the band's width."""
    coverage: float
    plain_coverage: float


def without_recursion(curve: Curve) -> Curve:
    estimate = curve.summary.quantiles(curve.levels)
    return replace(curve, estimate=estimate, errors=np.zeros_like(curve.errors), deviations=None)


def measure(process: Process | Dependent, size: int, runs: int) -> Effect:
    rng = np.random.default_rng([zlib.crc32(process.name.encode()), size])
    truth, widenings, shifts, covered = process.quantiles(LEVELS), [], [], []
    for run in range(runs):
        curve = curve_of(process.sample(rng, size), run)
        ours, plain = curve.bands(), without_recursion(curve).bands()
        width = ours.upper - ours.lower
        closed = np.isfinite(width) & (width > 0)
        widenings.extend(1 - (plain.upper - plain.lower)[closed] / width[closed])
        shifts.extend(np.abs(ours.estimate - plain.estimate)[closed] / width[closed])
        covered.append([((band.lower <= truth) & (truth <= band.upper)).all() for band in (ours, plain)])
    coverage, plain_coverage = np.mean(covered, axis=0)
    return Effect(float(np.mean(widenings)), float(np.mean(shifts)), coverage, plain_coverage)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=200, help="runs a cell")
    runs = parser.parse_args().runs
    print("| data | n | share of the width | the estimate moves | coverage | without the recursion |")
    print("|---|--:|--:|--:|--:|--:|")
    for process in PROCESSES:
        for size in SIZES:
            effect = measure(process, size, runs)
            shares = effect.widening, effect.shift, effect.coverage, effect.plain_coverage
            print(f"| {process.name} | {size:,} | {' | '.join(f'{x:.1%}' for x in shares)} |", flush=True)


if __name__ == "__main__":
    main()
