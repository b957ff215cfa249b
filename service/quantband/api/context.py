"""All that a route can use."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pydantic import BaseModel

from quantband.api.access import Access
from quantband.api.problems import Problem
from quantband.formats.decoder import Decoder
from quantband.kafka.health import WorkerHealth
from quantband.query.limits import QueryLimits
from quantband.series.name import canonical
from quantband.series.view import SeriesView
from quantband.spelling.notices import warn
from quantband.spelling.quantities import Amount
from quantband.spelling.units import SECONDS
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

    @property
    def query(self) -> QueryLimits:
        return QueryLimits(self.query_series, self.query_windows, self.answer_fields)


def no_such_series(name: str) -> Problem:
    return Problem(404, f"there is no series {name[:300]}; GET /series lists those that exist")


@dataclass(frozen=True, slots=True)
class Context:
    """Made once for a process. Routes get it through `dependencies.Service`."""

    store: Store
    decoder: Decoder = field(default_factory=Decoder)
    limits: ApiLimits = field(default_factory=ApiLimits)
    access: Access = field(default_factory=Access)
    clock: Callable[[], float] = time.time
    worker: WorkerHealth | None = None
    """The worker in this process, if there is one."""

    def view(self, name: str) -> SeriesView:
        """A series by its name as typed, or a 404."""
        return self.views([name])[0]

    def find(self, name: str) -> SeriesView | None:
        return next(iter(self.store.reader.views([canonical(name)]).values()), None)

    def views(self, names: Sequence[str]) -> list[SeriesView]:
        """Several series in the order given, or a 404 that names the first that is missing."""
        self.limits.query.check_series(len(names))
        names = [canonical(name) for name in names]
        found = self.store.reader.views(names)
        for name in names:
            if name not in found:
                raise no_such_series(name)
        return [found[name] for name in names]

    def in_unit_of(self, names: Sequence[str], amounts: Sequence[Amount]) -> list[float]:
        """Limits as numbers for these series. Raises ValueError if a duration has no one meaning for them."""
        if not any(amount.is_seconds for amount in amounts):
            return [amount.number for amount in amounts]
        units = {self.store.units.of(name): name for name in names}
        if None in units:
            warn(
                f"{units[None][:300]} has no unit, so it was taken to be in milliseconds. "
                "If it is not, set unit in its profile."
            )
        unit, *others = sorted({unit or "ms" for unit in units})
        if others or unit not in SECONDS:
            raise ValueError(
                f"a duration needs series in one unit of time, but the values are in "
                f"{' and '.join([unit, *others])}; give a plain number, or choose other series"
            )
        return [amount.in_unit(unit) for amount in amounts]

    def check_answer(self, rows: int, *kinds: type[BaseModel]) -> None:
        """Call this before the work, with the most rows that the answer may have and what each holds."""
        self.limits.query.check_answer(rows, sum(len(kind.model_fields) for kind in kinds))
