"""The paper's test statistics, each from one simulated sample."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.paper.published import ALPHAS, REPLICATES, SIZES
from quantband import SmoothedSGD

LEVELS = np.arange(1, 10) / 10
POINTS = np.array([0.2, 0.4, 0.6, 0.8])


@dataclass(frozen=True, eq=False)
class Law:
    name: str
    sample: Callable[[np.random.Generator, int], np.ndarray]
    quantiles: np.ndarray
    densities: np.ndarray

    @classmethod
    def of(cls, name: str, law, sample) -> "Law":
        return cls(name, sample, law.ppf(LEVELS), law.pdf(law.ppf(LEVELS)))


NORMAL = Law.of("normal", stats.norm(), lambda rng, size: rng.standard_normal(size))
STUDENT = Law.of("t₁₀", stats.t(10), lambda rng, size: rng.standard_t(10, size))


def passes(sgd: SmoothedSGD, values: np.ndarray, sizes=SIZES) -> Iterator[tuple[int, float]]:
    """Feed `values` in one pass, and stop at each size with the factor that gives the paper's mean there.

    The paper's mean of n iterates counts the start, which is 0, so it has taken n − 1 values.
    """
    for size in sizes:
        sgd.update(values[sgd.count : size - 1])
        yield size, (size - 1) / size


def kernel_density(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A Gaussian kernel with Silverman's rule of thumb. The paper names neither kernel nor bandwidth."""
    low, high = np.quantile(values, [0.25, 0.75])
    width = 0.9 * min(values.std(ddof=1), (high - low) / 1.34) * len(values) ** -0.2
    return np.exp(-(((at[:, None] - values) / width) ** 2) / 2).mean(axis=1) / (width * np.sqrt(2 * np.pi))


def bridge_run(rng: np.random.Generator, law: Law, decay: float, estimated: bool) -> np.ndarray:
    """By sample size: max √n·f·|estimate − quantile|, with the true density f or an estimate of it."""
    values, sgd, statistics = law.sample(rng, SIZES[-1]), SmoothedSGD(LEVELS, decay=decay), []
    for size, factor in passes(sgd, values):
        estimate = factor * sgd.estimate
        densities = kernel_density(values[:size], estimate) if estimated else law.densities
        statistics.append(np.sqrt(size) * (densities * np.abs(estimate - law.quantiles)).max())
    return np.array(statistics)


def bootstrap_run(rng: np.random.Generator, law: Law) -> np.ndarray:
    """By sample size and nominal level: whether the constant-width band misses the true curve."""
    sgd = SmoothedSGD(LEVELS, step=2, smoothing=4, replicates=REPLICATES, seed=int(rng.integers(2**62)))
    misses = []
    for _, factor in passes(sgd, law.sample(rng, SIZES[-1])):
        largest = factor * np.abs(sgd.deviations).max(axis=0)
        halves = np.quantile(largest, 1 - np.array(ALPHAS), method="inverted_cdf")
        misses.append(np.abs(factor * sgd.estimate - law.quantiles).max() > halves)
    return np.array(misses)


def conditional_run(rng: np.random.Generator, size: int) -> float:
    """The statistic over points and levels, for a uniform covariate z and a normal value of variance z."""
    covariates = rng.uniform(size=size)
    values, largest = np.sqrt(covariates) * rng.standard_normal(size), 0.0
    for point in POINTS:
        inside, sgd = values[np.abs(covariates - point) <= 0.7 * size**-0.25], SmoothedSGD(LEVELS)
        ((count, factor),) = passes(sgd, inside, [len(inside)])
        estimate = factor * sgd.estimate
        errors = kernel_density(inside, estimate) * np.abs(estimate - np.sqrt(point) * NORMAL.quantiles)
        largest = max(largest, np.sqrt(count) * errors.max())
    return largest
