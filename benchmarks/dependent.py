"""Steady streams whose slow values come in clumps: queues, bursts and long memory.

Each starts in its stationary state, and its true quantiles come from theory, not from a long run.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numba
import numpy as np
from scipy import fft, optimize, special, stats

from benchmarks.processes import AR_HALF, AR_STRONG, LOGNORMAL, autoregressive, latency


@dataclass(frozen=True)
class Dependent:
    name: str
    sample: Callable[[np.random.Generator, int], np.ndarray]
    quantiles: Callable[[np.ndarray], np.ndarray]
    continuous: bool = True


def _inverse(share_below: Callable[[float], float]) -> Callable[[np.ndarray], np.ndarray]:
    @cache
    def quantile(level: float) -> float:
        return optimize.brentq(lambda x: share_below(x) - level, 1e-9, 1e6)

    return lambda levels: np.array([quantile(float(level)) for level in levels])


def _responses(rng: np.random.Generator, services: np.ndarray, first_wait: float, load: float) -> np.ndarray:
    """Lindley's recursion for one server with Poisson arrivals, and services of mean 1."""
    steps = services[:-1] - rng.exponential(1 / load, len(services) - 1)
    walk = np.concatenate([[first_wait], steps]).cumsum()
    return walk - np.minimum(np.minimum.accumulate(walk), 0) + services


def queue(load: float) -> Dependent:
    """M/M/1, whose response time is exponential with mean 1/(1 − load)."""

    def sample(rng: np.random.Generator, size: int) -> np.ndarray:
        first_wait = rng.exponential(1 / (1 - load)) * (rng.random() < load)
        return _responses(rng, rng.exponential(size=size), first_wait, load)

    return Dependent(f"M/M/1 queue, load {load:g}", sample, lambda levels: -np.log1p(-levels) / (1 - load))


def general_queue(name: str, service: stats.distributions.rv_frozen, load: float) -> Dependent:
    """M/G/1 for a `service` of mean 1, solved on a grid by Pollaczek and Khinchine's formula."""

    @cache
    def solved() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        step, cells = 0.002, 2**22
        points = np.arange(cells) * step
        edges = np.concatenate([[0], points + step / 2])
        residual = service.sf(edges[:-1] / 2 + edges[1:] / 2) * np.diff(edges)
        # Damping keeps the mass beyond the grid from wrapping round to its start.
        damping = np.exp(-12 * np.arange(cells) / cells)
        wait = (1 - load) / (1 - load * fft.rfft(residual * damping))
        response = wait * fft.rfft(np.diff(service.cdf(edges)) * damping)
        return points, *((fft.irfft(part) / damping).cumsum() for part in (wait, response))

    def sample(rng: np.random.Generator, size: int) -> np.ndarray:
        points, waits, _ = solved()
        first_wait = points[min(np.searchsorted(waits, rng.random()), len(points) - 1)]
        return _responses(rng, service.rvs(size, random_state=rng), first_wait, load)

    def quantiles(levels: np.ndarray) -> np.ndarray:
        points, _, responses = solved()
        found = np.interp(levels, responses, points) + points[1] / 2
        # The grid is too coarse next to zero. There nearly all requests found the server idle.
        tiny = found < 25 * points[1]
        waited = np.interp(found, points + points[1] / 2, responses) - (1 - load) * service.cdf(found)
        waited = np.where(found > 2 * points[1], waited, 0)
        return np.where(tiny, service.ppf(np.clip((levels - waited) / (1 - load), 0, 1)), found)

    return Dependent(f"queue with {name} service, load {load:g}", sample, quantiles)


def lognormal_service(sigma: float, load: float) -> Dependent:
    service = stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2))
    return general_queue(f"log-normal (σ = {sigma:g})", service, load)


def pareto_service(shape: float, load: float) -> Dependent:
    return general_queue(f"Pareto({shape:g})", stats.pareto(shape, scale=1 - 1 / shape), load)


@numba.njit
def _first_come_first_served(arrivals: np.ndarray, services: np.ndarray, servers: int) -> np.ndarray:
    free, responses = np.zeros(servers), np.empty(len(arrivals))
    for i in range(len(arrivals)):
        server = free.argmin()
        free[server] = max(free[server], arrivals[i]) + services[i]
        responses[i] = free[server] - arrivals[i]
    return responses


def many_servers(servers: int, load: float) -> Dependent:
    """M/M/c. A request waits with Erlang's chance, and then for an exponential time."""
    offered, rate = servers * load, servers * (1 - load)
    queued = stats.poisson.pmf(servers, offered) / (1 - load)
    waits = queued / (queued + stats.poisson.cdf(servers - 1, offered))
    warm_up = int(50 / (1 - math.sqrt(load)) ** 2)

    def sample(rng: np.random.Generator, size: int) -> np.ndarray:
        gaps, services = rng.exponential(size=(2, warm_up + size))
        return _first_come_first_served((gaps / offered).cumsum(), services, servers)[warm_up:]

    def share_below(x: float) -> float:
        return 1 - math.exp(-x) - waits * (math.exp(-x) - math.exp(-rate * x)) / (rate - 1)

    return Dependent(f"M/M/{servers} queue, load {load:g}", sample, _inverse(share_below))


def interleaved(process: Dependent, copies: int) -> Dependent:
    def sample(rng: np.random.Generator, size: int) -> np.ndarray:
        return np.column_stack([process.sample(rng, -(-size // copies)) for _ in range(copies)]).ravel()[
            :size
        ]

    return Dependent(f"{copies} × {process.name}, interleaved", sample, process.quantiles)


def sharing_a_level(
    rng: np.random.Generator, series: int, size: int, share: float = 0.1, correlation: float = 0.99
) -> np.ndarray:
    """Rows of log-normal latency, a `share` of whose log variance is one AR(1) that they all have."""
    level, own = autoregressive(rng, size, correlation), rng.standard_normal((series, size))
    return latency(math.sqrt(share) * level + math.sqrt(1 - share) * own)


def wandering(share: float, correlation: float) -> Dependent:
    return Dependent(
        f"{share:.0%} of the log variance AR({correlation:g})",
        lambda rng, size: sharing_a_level(rng, 1, size, share, correlation)[0],
        LOGNORMAL.quantiles,
    )


def fractional(hurst: float) -> Dependent:
    """Log-normal from fractional Gaussian noise, drawn exactly by Davies and Harte's embedding."""

    @cache
    def amplitudes(size: int) -> np.ndarray:
        powers = np.abs(np.arange(-1.0, size + 2)) ** (2 * hurst)
        return np.sqrt(np.maximum(fft.dct(np.diff(powers, 2) / 2, type=1), 0) * size)

    def sample(rng: np.random.Generator, size: int) -> np.ndarray:
        noise = rng.standard_normal(2 * size + 2).view(np.complex128)
        noise[[0, -1]] *= math.sqrt(2)
        return latency(fft.irfft(amplitudes(size) * noise)[:size])

    return Dependent(f"fractional noise, H = {hurst:g}", sample, LOGNORMAL.quantiles)


def bursts(share: float, length: int, factor: float) -> Dependent:
    """Log-normal latency, a `share` of which is slower by `factor`, in runs of `length`."""

    def sample(rng: np.random.Generator, size: int) -> np.ndarray:
        slow = np.repeat(rng.random(size // length + 2) < share, length)[rng.integers(length) :][:size]
        return LOGNORMAL.sample(rng, size) * np.where(slow, factor, 1)

    def share_below(x: float) -> float:
        return special.ndtr(np.log(x / np.array([100, 100 * factor])) / 0.6) @ [1 - share, share]

    return Dependent(
        f"{share:.0%} slowed {factor:g}-fold, in runs of {length}", sample, _inverse(share_below)
    )


LIGHT_QUEUE, QUEUE, BUSY_QUEUE = queue(0.5), queue(0.8), queue(0.9)
TEN_QUEUES, FRACTIONAL, BURSTS = interleaved(QUEUE, 10), fractional(0.8), bursts(0.02, 40, 8)
QUEUES = (
    LIGHT_QUEUE,
    QUEUE,
    BUSY_QUEUE,
    TEN_QUEUES,
    many_servers(4, 0.8),
    many_servers(16, 0.9),
    lognormal_service(1, 0.7),
    pareto_service(2.5, 0.6),
)
DEPENDENT = (AR_HALF, AR_STRONG, *QUEUES, wandering(0.1, 0.99), FRACTIONAL, BURSTS)
OTHERS = (
    queue(0.65),
    interleaved(queue(0.85), 25),
    many_servers(8, 0.7),
    general_queue("gamma(0.25)", stats.gamma(0.25, scale=4), 0.75),
    pareto_service(3, 0.8),
    wandering(0.3, 0.998),
    fractional(0.75),
    bursts(0.1, 25, 3),
)
"""Processes of the same kinds that played no part in choosing the method's constants."""


def work_and_wait(rng: np.random.Generator, size: int, load: float) -> np.ndarray:
    """Steady work and a short queue before it. Windows are much alike, but for a rare busy spell."""
    waits = _responses(rng, services := rng.exponential(size=size), 0.0, load) - services
    return 0.9 * rng.lognormal(0, 0.25, size) + 0.25 * load * waits
