"""Where partitions end, and so which of them this client can reach."""

from collections.abc import Callable, Mapping
from concurrent import futures
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from quantband.kafka.cluster import TIMEOUT, Cluster
from quantband.store.positions import Partition

_PATIENCE_SECONDS = 0.25


@dataclass(frozen=True, slots=True)
class End:
    offset: int
    asked_at: float
    """The partition had nothing beyond the offset at this wall time."""


class LogEnds:
    """Asks each broker apart, and waits for none for long, so a silent one costs only its own partitions."""

    def __init__(self, cluster: Cluster, clock: Callable[[], float]) -> None:
        self._cluster = cluster
        self._clock = clock
        self._asked: dict[Partition, tuple[Future[Any], float]] = {}
        self._ends: dict[Partition, End] = {}
        self.unreachable: set[Partition] = set()
        """The partitions whose last question failed."""

    def poll(self, leaders: Mapping[Partition, int]) -> Mapping[Partition, End]:
        """The newest answer for each of these partitions that has one. All others are forgotten."""
        self._collect()
        self._asked = {own: question for own, question in self._asked.items() if own in leaders}
        self._ends = {own: end for own, end in self._ends.items() if own in leaders}
        self.unreachable &= leaders.keys()
        groups: dict[tuple[str, int], list[Partition]] = {}
        for partition in leaders.keys() - self._asked.keys():
            groups.setdefault((partition.topic, leaders[partition]), []).append(partition)
        now, awaited = self._clock(), []
        for group in groups.values():
            for partition, answer in self._cluster.ask_for_ends(group).items():
                self._asked[partition] = (answer, now)
                if partition not in self.unreachable:
                    awaited.append(answer)
        futures.wait(awaited, _PATIENCE_SECONDS)
        self._collect()
        return self._ends

    def _collect(self) -> None:
        for partition, (answer, asked_at) in list(self._asked.items()):
            if answer.done() and answer.exception() is None and answer.result().offset >= 0:
                self._ends[partition] = End(answer.result().offset, asked_at)
                self.unreachable.discard(partition)
            elif answer.done() or self._clock() - asked_at > 2 * TIMEOUT:
                self._ends.pop(partition, None)
                self.unreachable.add(partition)
            else:
                continue
            del self._asked[partition]
