"""Simulated metric streams whose true quantiles are known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal, special


@dataclass(frozen=True)
class Process:
    """A stationary stream: an increasing function of a standard normal AR(1) sequence.

    So the true quantile at any level is that function of the normal quantile, ties included.
    """

    name: str
    shape: Callable[[np.ndarray], np.ndarray]
    correlation: float = 0.0
    continuous: bool = True

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.shape(autoregressive(rng, size, self.correlation))

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        return self.shape(special.ndtri(levels))

    def median_error(self, size: int) -> float:
        """The standard deviation of the median of `size` independent values."""
        low, high = self.quantiles(np.array([0.499, 0.501]))
        return float((high - low) / 0.002 * 0.5 / np.sqrt(size))


def autoregressive(rng: np.random.Generator, size: int, correlation: float) -> np.ndarray:
    """A stationary AR(1) sequence with standard normal margins."""
    noise = rng.standard_normal(size)
    if correlation == 0:
        return noise
    noise[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1.0], [1.0, -correlation], noise)


def latency(z: np.ndarray) -> np.ndarray:
    """Log-normal with median 100 and σ = 0.6."""
    return 100 * np.exp(0.6 * z)


def _tabulated(quantile: Callable[[float], float]) -> Callable[[np.ndarray], np.ndarray]:
    """A slow quantile function, as a fine piecewise-linear function of the normal score."""
    scores = np.linspace(-6.5, 6.5, 2601)
    values = np.array([quantile(level) for level in special.ndtr(scores)])
    return lambda z: np.interp(z, scores, values)


def _two_modes(level: float) -> float:
    """Cache hits, N(20, 3²), for 70% of requests; misses, N(200, 30²), for the rest."""

    def excess(x: float) -> float:
        return 0.7 * special.ndtr((x - 20) / 3) + 0.3 * special.ndtr((x - 200) / 30) - level

    return optimize.brentq(excess, -100, 1000)


def _mostly_zero(z: np.ndarray) -> np.ndarray:
    return latency(special.ndtri(np.maximum(special.ndtr(z) - 0.6, 0) / 0.4))


LOGNORMAL = Process("log-normal", latency)
WHOLE = Process("whole milliseconds", lambda z: np.round(latency(z) / 5), continuous=False)
ZEROS = Process("60% zeros", _mostly_zero, continuous=False)
INDEPENDENT = (
    Process("log-normal × 1e-6", lambda z: 1e-8 * latency(z)),
    LOGNORMAL,
    Process("log-normal × 1e9", lambda z: 1e7 * latency(z)),
    Process("N(1e6, 3²)", lambda z: 1e6 + 3 * z),
    Process("Pareto(1.5)", lambda z: special.ndtr(-z) ** (-1 / 1.5)),
    Process("t₃", _tabulated(lambda level: special.stdtrit(3, level))),
    Process("bimodal", _tabulated(_two_modes)),
    WHOLE,
    ZEROS,
)
AR_HALF = Process("AR(0.5)", latency, correlation=0.5)
AR_STRONG = Process("AR(0.9)", latency, correlation=0.9)
