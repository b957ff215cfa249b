"""`QuantileStream.update` against the same recursion as a NumPy loop, on one core.

python -m benchmarks.update_speed
"""

import time

import numpy as np

from benchmarks.processes import LOGNORMAL
from quantband import QuantileStream
from quantband.stats.arrays import DEFAULT_LEVELS, DEFAULT_REPLICATES
from quantband.stats.stream import warm_up


def numpy_loop(values: np.ndarray) -> None:
    """The recursion and its replicates a value at a time, with no latent scale, summary or guard."""
    levels = np.array(DEFAULT_LEVELS)[:, None]
    iterates = np.zeros((len(levels), DEFAULT_REPLICATES + 1))
    total = np.zeros_like(iterates)
    multipliers = 2.0 * np.random.default_rng(0).integers(2, size=DEFAULT_REPLICATES + 1)
    for k, value in enumerate(values, start=1):
        step = 6 * k ** (-2 / 3)
        iterates += step * multipliers * (levels - np.clip((iterates - value) / (2 * step) + 0.5, 0, 1))
        total += iterates


def rate(take, values: np.ndarray) -> float:
    """Values a second of processor time: the median of five runs."""
    seconds = []
    for _ in range(5):
        start = time.process_time()
        take(values)
        seconds.append(time.process_time() - start)
    return len(values) / float(np.median(seconds))


def main() -> None:
    warm_up()
    values = LOGNORMAL.sample(np.random.default_rng(0), 2_000_000)
    ours, loop = rate(lambda x: QuantileStream().update(x), values), rate(numpy_loop, values[:20_000])
    print(f"QuantileStream.update  {ours / 1e6:6.2f} M values/s")
    print(f"NumPy loop             {loop / 1e6:6.2f} M values/s   ours is {ours / loop:.0f}×")


if __name__ == "__main__":
    main()
