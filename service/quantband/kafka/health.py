"""What a worker tells the probes and /metrics about itself."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

_STUCK_SECONDS = 300


@dataclass(slots=True)
class WorkerHealth:
    """Written by the worker's thread, a whole attribute at a time, and read by any other."""

    problem: str | None = "it has not reached Kafka yet"
    """Why the worker is not working, or None."""
    lag: Mapping[tuple[str, int], int] = field(default_factory=dict)
    """For each partition that it owns, how many offsets are not in the store yet."""
    busy: bool = False
    """Whether it has more messages waiting, or folds to finish."""
    resyncs: int = 0
    """How often it had to read its positions again."""
    ticked_at: float = field(default_factory=time.monotonic)
    on_batch: Callable[[float], None] = lambda seconds: None

    @property
    def stuck(self) -> bool:
        return time.monotonic() - self.ticked_at > _STUCK_SECONDS
