"""A fleet of pods through one rolling deploy."""

from dataclasses import dataclass

import numpy as np

from benchmarks.dependent import queue

START = 1_700_000_100.0
"""The start of a five-minute window."""
POOL = 'rpc_ms{job="cart"}'


@dataclass(frozen=True)
class Rollout:
    """Times are in seconds."""

    slowdown: float = 1.0
    """The new release's latency over the old one's."""
    pods: int = 20
    rate: float = 2.0
    """Requests a second for each pod."""
    load: float | None = None
    """That of each pod's M/M/1 queue. With none, latencies are independent and log-normal, with σ = 0.5."""
    spread: float = 0.05
    """The standard deviation of the log of a pod's speed."""
    replaced_over: float = 600.0
    warm_up: float = 120.0
    """For how long a new pod is twice as slow."""
    drift: float = 0.0
    """The rise in every pod's latency in an hour, as a share."""
    before: float = 7200.0
    after: float = 4500.0
    """How long the fleet runs before the deploy begins, and from then on."""

    def begins(self, seed: int) -> float:
        """When the first new pod starts, which is at a random phase of the window."""
        return START + self.before + np.random.default_rng([seed, 0]).uniform(0, 300)

    def fleet(self, seed: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each series' times and values. The pods of version 1 give way, one by one, to those of 2."""
        rng, at, series = np.random.default_rng([seed, 1]), self.begins(seed), {}
        for pod, swap in enumerate(at + np.linspace(0, self.replaced_over, self.pods)):
            for version, start, end in ((1, START, swap), (2, swap, at + self.after)):
                if not (count := rng.poisson(self.rate * max(end - start, 0))):
                    continue
                times = np.sort(rng.uniform(start, end, count))
                values = queue(self.load).sample(rng, count) if self.load else rng.lognormal(0, 0.5, count)
                values *= 100 * rng.lognormal(0, self.spread) * (1 + self.drift) ** ((times - at) / 3600)
                if version == 2:
                    values *= self.slowdown * np.where(times < start + self.warm_up, 2, 1)
                series[f'rpc_ms{{job="cart",pod="cart-{version}-{pod}",version="{version}"}}'] = times, values
        return series
