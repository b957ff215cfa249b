"""Each series' gauges for /metrics.

Working out a band takes far longer than a scrape may spend on each of many thousand series. So each series'
lines are kept as text until it changes, they are brought up to date aside, and a scrape waits for that
only so long. A small store is always exported as it is now; a large and busy one as of the scrape before.
What pages is never taken from the kept text, or replicas would contradict each other.
"""

import heapq
import logging
import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from prometheus_client.metrics_core import Metric as Family
from prometheus_client.registry import Collector

from quantband.alerts.pools import PoolKey
from quantband.api.prometheus import metric_names as names
from quantband.api.prometheus.band_gauges import band_gauges
from quantband.api.prometheus.budget_gauges import BudgetGauges
from quantband.api.prometheus.collectors import gauge
from quantband.api.prometheus.lines import Lines, Sample, as_gauges
from quantband.api.prometheus.metric_names import Metric
from quantband.api.prometheus.rule_gauges import needs_windows, pool_lines, rule_gauges
from quantband.series.name import parse_name
from quantband.series.view import SeriesView, glances
from quantband.stats.errors import UnreadableState
from quantband.store.keys import bucket_of
from quantband.store.reading import Stored
from quantband.store.store import Store

log = logging.getLogger(__name__)

_T = TypeVar("_T")

_WAIT_SECONDS, _BRIEF_WAIT_SECONDS = 1.2, 0.1
_FEW_SERIES = 2000
"""With more than this, a refresh would seldom end in time, so a scrape hardly waits for it."""
_CHUNK = 500
_AT_ONCE = 64
"""So many series' curves stay in the processor's cache."""


class SeriesExporter(Collector):
    """Thread-safe. As a collector it gives the metrics about the export itself."""

    def __init__(self, store: Store, budgets: BudgetGauges, limit: int, clock: Callable[[], float]) -> None:
        self._store, self._budgets, self._clock = store, budgets, clock
        self._limit = limit
        self._lines: dict[str, Lines] = {}
        self._pools: dict[PoolKey, Lines] = {}
        self._total = 0
        self._complete_as_of: float | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="exporter")
        self._next: Future[None] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def pieces(self, now: float, current: Iterable[tuple[str, Sequence[Sample]]]) -> list[bytes]:
        """The gauges as Prometheus' text, unjoined as it can be tens of MB. Raises StoreUnavailable.

        `current` has samples that were read for this scrape, by the name of their series or pool. Each takes
        the place of any kept sample with the same labels.
        """
        with self._lock:
            if self._next is None or self._next.running() or self._next.done():
                self._next = self._thread.submit(self.refresh)
            refresh = self._next
        if wait([refresh], _WAIT_SECONDS if len(self._lines) <= _FEW_SERIES else _BRIEF_WAIT_SECONDS).done:
            refresh.result()
        parts: dict[Metric, list[bytes]] = defaultdict(list)
        added = {name: Lines.of(name, [as_gauges(samples)], b"", math.inf) for name, samples in current}
        kept = [own.without(added[name]) if name in added else own for name, own in self._kept(now)]
        for lines in [*kept, *added.values()]:
            for shown in (lines.lasting, lines.while_fresh) if now < lines.stale_at else (lines.lasting,):
                for metric, text in shown.items():
                    parts[metric].append(text)
        pieces = []
        for metric, texts in parts.items():
            pieces += [f"# HELP {metric.name} {metric.help}\n# TYPE {metric.name} gauge\n".encode(), *texts]
        return pieces

    def _kept(self, now: float) -> Iterator[tuple[str, Lines]]:
        """A fresh series comes before the default pool of its name."""
        series = dict(self._lines)
        yield from series.items()
        for (name, rule), lines in dict(self._pools).items():
            if rule or name not in series or now >= series[name].stale_at:
                yield name, lines

    def collect(self) -> Iterator[Family]:
        lines = list(self._lines.values())
        yield gauge(names.UNREADABLE, sum(own.unreadable for own in lines))
        yield gauge(names.UNEXPORTED, max(self._total - len(lines), 0))
        if self._complete_as_of is not None:
            yield gauge(names.EXPORT_AGE, max(self._clock() - self._complete_as_of, 0))

    def close(self) -> None:
        self._closed = True
        self._thread.shutdown(cancel_futures=True)

    def refresh(self) -> None:
        """Bring the lines of every series that has changed up to date."""
        began = self._clock()
        self._refresh_pools()
        every = self._candidates()
        # Whoever is paged will look at these series, so they go first, and past the limit too.
        alerting = [active.series for active in self._store.alerts.active() if not active.is_pool]
        others = sorted(_fair_share(every, self._limit), key=bucket_of)
        self._total, chosen = len(every), list(dict.fromkeys([*alerting, *others]))
        for name in self._lines.keys() - set(chosen):
            del self._lines[name]
        # While one thread is in a kernel or waits for Redis, the other has the interpreter.
        with ThreadPoolExecutor(2, thread_name_prefix="exporter") as threads:
            list(threads.map(self._refresh_series, _in_parts(chosen, _CHUNK)))
        self._complete_as_of = began

    def _candidates(self) -> Sequence[str]:
        """Members that have stopped have only the room that the other series leave."""
        every, roster = self._store.catalog.names(), self._store.roster
        if len(every) <= self._limit:
            return every
        lifetimes = roster.lifetimes(name for name in every if roster.keys_of(name))
        stopped = {name: own.end for name, own in lifetimes.items() if own.has_stopped and not own.is_behind}
        running = [name for name in every if name not in stopped]
        return running + heapq.nlargest(self._limit - len(running), stopped, key=stopped.__getitem__)

    def _refresh_pools(self) -> None:
        """Default pools have a limit of their own, as large as that on series."""
        every = self._store.roster.pools()
        shown = set(_fair_share([key.name for key in every if not key.rule], self._limit))
        pools = [pool for key, pool in every.items() if key.rule or key.name in shown]
        for key in self._pools.keys() - {pool.key for pool in pools}:
            del self._pools[key]
        for part in _in_parts(pools, _CHUNK):
            if not self._closed:
                self._pools.update(pool_lines(self._store, part, self._pools))

    def _refresh_series(self, series: Sequence[str]) -> None:
        known = {name: self._lines[name].version if name in self._lines else b"" for name in series}
        for found in () if self._closed else self._store.reader.changed(known, _AT_ONCE):
            self._render(found)
            if self._closed:
                return

    def _render(self, found: Mapping[str, Stored]) -> None:
        """A fault in one series must not take every other off the dashboards."""
        try:
            views = [self._store.reader.view_of(name, stored) for name, stored in found.items()]
            shown = [view for view in views if view.state.has_values]
            lines = {view.name: Lines(view.version) for view in views if not view.state.has_values}
            self._lines.update(lines | self._lines_of(shown))
        except Exception as error:
            if len(found) > 1:
                for name, stored in found.items():
                    self._render({name: stored})
                return
            ((name, stored),) = found.items()
            self._lines[name] = Lines(stored.version, unreadable=isinstance(error, UnreadableState))
            if not isinstance(error, UnreadableState):
                log.exception("cannot export %s", name)

    def _lines_of(self, views: Sequence[SeriesView]) -> dict[str, Lines]:
        """Each stage runs for all before the next begins, which keeps its code in the processor's cache."""
        rules = self._store.options.rules
        matching = [rules.matching(view.name) for view in views]
        seen = glances(
            views, [needs_windows(own, view.state) for own, view in zip(matching, views, strict=True)]
        )
        gauges = [
            (
                band_gauges("current", glance.current),
                band_gauges("all", glance.all),
                as_gauges(rule_gauges(rules, own, view, glance) + self._budgets.of_series(view.name, own)),
            )
            for own, view, glance in zip(matching, views, seen, strict=True)
        ]
        return {
            view.name: Lines.of(view.name, own, view.version, view.stale_at)
            for view, own in zip(views, gauges, strict=True)
        }


def _in_parts(items: Sequence[_T], size: int) -> list[Sequence[_T]]:
    return [items[at : at + size] for at in range(0, len(items), size)]


def _fair_share(every: Sequence[str], limit: int) -> Sequence[str]:
    """Over the limit, metric names take turns, so one with very many series does not push out the others."""
    if len(every) <= limit:
        return every
    seen: Counter[str] = Counter()
    turns = []
    for name in every:
        metric = parse_name(name)[0]
        seen[metric] += 1
        turns.append((seen[metric], name))
    return [name for _, name in sorted(turns)[:limit]]
