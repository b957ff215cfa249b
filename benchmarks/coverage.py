"""How often the 95% band holds the whole true curve, and how wide it is.

python -m benchmarks.coverage [--runs 1000] [--method bridge]

Exits with 1 if a cell misses its target.
"""

import argparse
import sys
import zlib
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from benchmarks.processes import AR_HALF, AR_STRONG, INDEPENDENT, Process
from quantband import QuantileStream

PROCESSES = (*INDEPENDENT, AR_HALF, AR_STRONG)
SIZES = (100, 2_000, 20_000, 1_000_000)
WIDEST = 1.3


@dataclass(frozen=True)
class Cell:
    coverage: float
    width: float | None
    """The mean width at the median, over 5.5 standard deviations of the sample median."""
    drifting: float


def measure(process: Process, size: int, runs: int, method: str = "bootstrap") -> Cell:
    rng = np.random.default_rng([zlib.crc32(process.name.encode()), size])
    covered, widths, drifting = [], [], []
    for run in range(runs):
        stream = QuantileStream(seed=run)
        stream.update(process.sample(rng, size))
        bands = stream.bands(method=method)
        truth = process.quantiles(bands.levels)
        covered.append(np.all((bands.lower <= truth) & (truth <= bands.upper)))
        widths.append((bands.upper - bands.lower)[bands.levels == 0.5])
        drifting.append(bands.drifting)
    comparable = process.continuous and process.correlation == 0
    width = float(np.mean(widths)) / (5.5 * process.median_error(size)) if comparable else None
    return Cell(float(np.mean(covered)), width, float(np.mean(drifting)))


def target(process: Process, size: int) -> float:
    """The coverage that is promised; 0 where the sample is too short for its dependence."""
    if process is AR_STRONG:
        return 0.90 if size >= 20_000 else 0.0
    return 0.93 if process is not AR_HALF or size >= 2_000 else 0.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=1000, help="runs a cell; a tenth as many at a million")
    parser.add_argument("--method", choices=["bootstrap", "bridge"], default="bootstrap")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    options = parser.parse_args()
    print("| data |", " | ".join(f"n = {size:,}" for size in options.sizes), "| called drifting |")
    print("|---" * (len(options.sizes) + 2) + "|")
    missed = False
    for process in tqdm(PROCESSES, leave=False, disable=None):
        texts, drifting = [], 0.0
        for size in options.sizes:
            runs = options.runs if size < 1_000_000 else max(options.runs // 10, 1)
            cell = measure(process, size, runs, options.method)
            wide = cell.width is not None and size >= 2_000 and cell.width > WIDEST
            miss = wide or cell.coverage < target(process, size)
            width = "" if cell.width is None else f" ({cell.width:.2f})"
            texts.append(f"{cell.coverage:.1%}{width}{' MISSED' if miss else ''}")
            missed, drifting = missed or miss, max(drifting, cell.drifting)
        tqdm.write(f"| {process.name} | {' | '.join(texts)} | {drifting:.1%} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
