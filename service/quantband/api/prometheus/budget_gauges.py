"""Each objective's counts and budget, from the kept history."""

import logging
import math
import threading
import time
from collections.abc import Iterator

from quantband.alerts.rules import Rules
from quantband.api.prometheus import metric_names as names
from quantband.api.prometheus.lines import Sample
from quantband.query.objectives import Body, Watched, budget_body, objectives_in, watched_pools
from quantband.query.queries import Queries
from quantband.query.selection import NotFound
from quantband.stats.errors import UnreadableState
from quantband.store.errors import UnreadableSeries

log = logging.getLogger(__name__)

_SECONDS_A_SCRAPE = 0.5


class BudgetGauges:
    """Thread-safe."""

    def __init__(self, queries: Queries) -> None:
        self._queries, self._lock = queries, threading.Lock()
        self._kept: dict[tuple[str, str], tuple[float, list[Sample]]] = {}

    def of_series(self, name: str, rules: Rules) -> list[Sample]:
        """To keep until the series changes. `rules` are those that match it."""
        return [sample for rule in objectives_in(rules) for sample in self._samples(Watched(rule, name))]

    def of_pools(self) -> list[tuple[str, list[Sample]]]:
        """A scrape counts again those that have waited longest, for as long as it can spare."""
        with self._lock:
            pools = {(own.name, own.rule.name): own for own in watched_pools(self._queries.store)}
            self._kept = {key: self._kept.get(key, (-math.inf, [])) for key in pools}
            deadline = time.monotonic() + _SECONDS_A_SCRAPE
            for key in sorted(pools, key=lambda key: self._kept[key][0]):
                self._kept[key] = time.monotonic(), self._samples(pools[key])
                if time.monotonic() > deadline:
                    break
            return [(name, samples) for (name, _), (_, samples) in self._kept.items() if samples]

    def _samples(self, own: Watched) -> list[Sample]:
        try:
            selection = own.select(self._queries)
            if own.pool and selection.stale:
                return []
            return list(_of_budget(own.rule.name, budget_body(own.rule, selection)))
        except NotFound:
            return []
        except (ValueError, UnreadableSeries, UnreadableState) as error:
            log.error("cannot export the budget of %s: %s", own.name, error)
            return []


def _of_budget(rule: str, budget: Body) -> Iterator[Sample]:
    yield names.SLO_REQUESTS, (rule,), budget["requests"]
    yield names.SLO_BAD_REQUESTS, (rule,), budget["bad"]
    yield names.BUDGET_USED, (rule,), budget["used"]
    yield from ((names.BUDGET_LEFT, (rule, field), budget[field]) for field in ("estimate", "lower", "upper"))
