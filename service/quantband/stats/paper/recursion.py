"""The state of the recursion and its replicates, which `SmoothedSGD` and `QuantileStream` share."""

from dataclasses import dataclass

import numpy as np

from quantband.stats.arrays import Floats
from quantband.stats.paper import kernel


@dataclass(frozen=True, slots=True)
class Schedule:
    """The constants of a recursion. The k-th step is `step`·k^(−`decay`)."""

    step: float
    smoothing: float
    decay: float
    seed: int
    blocked: bool = False
    """Whether multipliers are held over growing blocks, rather than drawn for each observation."""
    weighted: bool = False
    """Whether a replicate's mean weights each iterate by its multiplier."""


@dataclass(slots=True)
class Recursion:
    """Iterates and their means after `count` observations. `kernel.advance` explains the arrays."""

    schedule: Schedule
    levels: Floats
    count: int
    iterate: Floats
    mean: Floats
    offsets: kernel.Lanes
    deviations: kernel.Lanes
    weights: Floats

    def advance(self, values: Floats) -> None:
        """Take a short, non-empty run of finite values, or each row of several such runs, in place."""
        schedule, runs = self.schedule, values.reshape(-1, values.shape[-1])
        positions = np.arange(self.count + 1, self.count + runs.size + 1, dtype=np.float64)
        kernel.advance(
            self.iterate,
            self.mean,
            self.offsets,
            self.deviations,
            self.weights,
            runs,
            schedule.step * positions.reshape(runs.shape) ** -schedule.decay,
            self.levels,
            schedule.smoothing,
            self.count,
            schedule.seed,
            schedule.blocked,
            schedule.weighted,
        )
        self.count += runs.size

    def copy(self) -> "Recursion":
        estimate, lanes = (
            (self.iterate.copy(), self.mean.copy()),
            (self.offsets.copy(), self.deviations.copy()),
        )
        return Recursion(self.schedule, self.levels, self.count, *estimate, *lanes, self.weights.copy())


def as_seed(seed: int) -> int:
    """Return any integer as the 63-bit seed that the kernel takes."""
    if not isinstance(seed, int | np.integer):
        raise ValueError(f"seed must be a whole number, but it is {seed!r}")
    return int(seed) % 2**63
