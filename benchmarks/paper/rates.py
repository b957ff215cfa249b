"""The paper's rates: the Bahadur remainder (its section 4) and the tail probabilities (section 3).

These need every iterate, which `SmoothedSGD` does not keep, so the recursion is written out here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from benchmarks.paper.runs import LEVELS, NORMAL

SIZES = (250, 500, 1000, 2000, 4000, 8000, 16_000, 32_000)
THRESHOLDS = (0.025, 0.05, 0.1)


def step_size(k: int) -> float:
    return 3 * k ** (-2 / 3)


def smoothed_indicator(gap: np.ndarray, step: float) -> np.ndarray:
    return np.clip(gap / (2 * step) + 0.5, 0, 1)


def paths(values: np.ndarray, levels: np.ndarray, smoothed: bool) -> np.ndarray:
    """The iterates after each value, by observation and level, with or without the smoothing."""
    iterates = [np.zeros(len(levels))]
    for k, value in enumerate(values, start=1):
        gap = iterates[-1] - value
        below = smoothed_indicator(gap, step_size(k)) if smoothed else gap >= 0
        iterates.append(iterates[-1] + step_size(k) * (levels - below))
    return np.array(iterates[1:])


@dataclass(frozen=True, eq=False)
class Rates:
    """By sample size and run, each the largest over the levels."""

    sizes: tuple[int, ...]
    errors: np.ndarray
    remainders: np.ndarray

    def slope(self, amounts: np.ndarray) -> float:
        """The power of n that the mean of `amounts` follows."""
        return float(np.polyfit(np.log(self.sizes), np.log(amounts.mean(axis=1)), 1)[0])

    @property
    def tails(self) -> np.ndarray:
        """By sample size and threshold, the share of runs whose error is above it."""
        return (self.errors[..., None] > THRESHOLDS).mean(axis=1)

    @property
    def hold(self) -> bool:
        falling = (np.diff(self.tails, axis=0) <= 0).all() and (self.tails[-1] < self.tails[0]).all()
        return bool(falling and self.slope(self.remainders) < -0.5)

    def markdown(self) -> str:
        lines = [
            "| n | error | remainder | √n · remainder | "
            + " | ".join(f"P(error > {threshold})" for threshold in THRESHOLDS)
            + " |",
            "|--:" * (4 + len(THRESHOLDS)) + "|",
        ]
        for size, error, remainder, tails in zip(
            self.sizes, self.errors.mean(axis=1), self.remainders.mean(axis=1), self.tails, strict=True
        ):
            shares = " | ".join(f"{share:.3f}" for share in tails)
            lines.append(
                f"| {size:,} | {error:.4f} | {remainder:.4f} | {size**0.5 * remainder:.2f} | {shares} |"
            )
        slopes = f"n^{self.slope(self.errors):.2f}, and the remainder as n^{self.slope(self.remainders):.2f}"
        return "\n".join(lines) + f"\n\nThe error falls as {slopes}.\n"


def measure(
    rng: np.random.Generator, runs: int, sizes=SIZES, tick: Callable[[], object] = lambda: None
) -> Rates:
    """On standard normal data. The remainder is the error less the mean martingale difference over f."""
    iterates, iterate_sums, noise_sums = np.zeros((3, runs, len(LEVELS)))
    errors, remainders = [], []
    for k in range(1, sizes[-1] + 1):
        step = step_size(k)
        below = smoothed_indicator(iterates - rng.standard_normal((runs, 1)), step)
        expected = (_integrated_cdf(iterates + step) - _integrated_cdf(iterates - step)) / (2 * step)
        iterate_sums += iterates
        noise_sums += expected - below
        iterates += step * (LEVELS - below)
        if k in sizes:
            error = iterate_sums / k - NORMAL.quantiles
            errors.append(np.abs(error).max(axis=1))
            remainders.append(np.abs(error - noise_sums / k / NORMAL.densities).max(axis=1))
        tick()
    return Rates(tuple(sizes), np.array(errors), np.array(remainders))


def _integrated_cdf(x: np.ndarray) -> np.ndarray:
    return x * ndtr(x) + np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
