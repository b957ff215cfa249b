"""Puts the body of /metrics together."""

import logging
from collections import Counter
from typing import Literal

from prometheus_client import CollectorRegistry, generate_latest

from quantband.alerts.pages import Paging
from quantband.api.context import Context
from quantband.api.prometheus.budget_gauges import BudgetGauges
from quantband.api.prometheus.collectors import OwnCollector, StoreCollector
from quantband.api.prometheus.exporter import SeriesExporter
from quantband.api.prometheus.page_gauges import PageCollector
from quantband.api.prometheus.rule_gauges import alert_gauges
from quantband.query.pages import Pages
from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

MetricScope = Literal["all", "process", "store"]


class Scraper:
    """Every replica gives the same `store` metrics, so scrape those once, and `process` from each."""

    def __init__(self, context: Context, *, with_store: bool, paging: Paging | None = None) -> None:
        self.requests: Counter[tuple[str, int]] = Counter()
        self._clock, self._store = context.clock, context.store
        self._with_store = with_store
        self._pages = Pages(context.queries, paging or Paging())
        self._budgets = BudgetGauges(context.queries)
        self.exporter = SeriesExporter(
            context.store, self._budgets, context.limits.exported_series, context.clock
        )
        self._own, self._shared = CollectorRegistry(), CollectorRegistry()
        self._own.register(OwnCollector(context.store, context.worker, self.requests))
        for collector in (StoreCollector(context.store), self.exporter):
            self._shared.register(collector)

    def text(self, scope: MetricScope) -> bytes:
        """Without Redis, `all` still gives the process's own metrics, which say so; `store` raises."""
        if scope == "store":
            return b"".join(self._of_store())
        own = generate_latest(self._own)
        try:
            return b"".join([own, *self._of_store()]) if scope == "all" else own
        except StoreUnavailable as error:
            log.error("%s", error)
            return own

    def close(self) -> None:
        self.exporter.close()
        self._pages.close()

    def _of_store(self) -> list[bytes]:
        if not self._with_store:
            return []
        now, active = self._clock(), self._store.alerts.active()
        pages = generate_latest(PageCollector(self._pages.firing(active, now), now))
        current = dict(alert_gauges(self._store, active, now))
        for name, samples in self._budgets.of_pools():
            current[name] = [*current.get(name, ()), *samples]
        series = self.exporter.pieces(now, current.items())
        return [generate_latest(self._shared), pages, *series]
