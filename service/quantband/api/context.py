"""All that a route can use."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from quantband.alerts.pages import Paging
from quantband.api.access import Access
from quantband.formats.decoder import Decoder
from quantband.kafka.health import WorkerHealth
from quantband.query.limits import QueryLimits
from quantband.query.queries import Queries
from quantband.store.store import Store


@dataclass(frozen=True, slots=True)
class ApiLimits:
    body_bytes: int = 16 << 20
    """Before and after decompression."""
    query_series: int = 1000
    query_windows: int = 30_000
    exported_series: int = 20_000
    answer_fields: int = 1_000_000
    read_wait: float = 10.0
    """The seconds that a read may wait for its turn."""


@dataclass(frozen=True, slots=True)
class Context:
    """Made once for a process. Routes get it through `dependencies.Service`."""

    store: Store
    decoder: Decoder = field(default_factory=Decoder)
    limits: ApiLimits = field(default_factory=ApiLimits)
    access: Access = field(default_factory=Access)
    paging: Paging = field(default_factory=Paging)
    clock: Callable[[], float] = time.time
    worker: WorkerHealth | None = None
    """The worker in this process, if there is one."""

    @property
    def queries(self) -> Queries:
        own = self.limits
        return Queries(
            self.store, QueryLimits(own.query_series, own.query_windows, own.answer_fields), self.clock
        )
