"""The pages that fire now, each with its cause and the deploy before it, as far as those are known."""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace

from quantband.alerts.memory import Event
from quantband.alerts.pages import Page, Paging, pages_of
from quantband.alerts.pools import PoolKey
from quantband.alerts.rules import SilenceRule
from quantband.query.causes import sentence_for
from quantband.query.deploys import deploys_of
from quantband.query.queries import Queries
from quantband.query.selection import NotFound, Selection
from quantband.series.report import iso_time
from quantband.spelling.durations import format_duration
from quantband.store.alerts import Active
from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 1.0
"""Alertmanager does not notify again for a new annotation, so a new page waits this long for its cause."""
_MOST_EXPLAINED = 100
_ROUNDS = 4
"""A cause is worked out when its page is new, and again after 1, 3 and 7 windows, as the evidence grows."""
_DEPLOY_SECONDS = 6 * 3600.0
"""How long before an alert a deploy is worth naming."""


@dataclass(slots=True)
class _Inquiry:
    round: int = -1
    work: Future[None] | None = None
    found: dict[str, str] = field(default_factory=dict)


class Pages:
    """Thread-safe. Causes are worked out in a thread aside, so a slow or a failed one costs no page."""

    def __init__(self, queries: Queries, paging: Paging) -> None:
        self._queries, self._paging = queries, paging
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="causes")
        self._inquiries: dict[tuple[str, str], _Inquiry] = {}
        self._lock = threading.Lock()
        self.revision = 0
        """Rises whenever more is known of a cause."""

    def firing(self, active: Iterable[Active], now: float) -> list[Page]:
        paged = ((own.series, alert) for own in active for alert in own.paged(now))
        alerts = [(series, alert) for series, alert in paged if alert.state == "firing"]
        pages = pages_of(self._queries.store.options.rules, self._paging, alerts)
        wait(self._inquire(pages, now), _PATIENCE_SECONDS)
        return self._explained(pages)

    def ending(self, events: Iterable[Event]) -> list[Page]:
        """Those of which an alert has resolved. Each is over unless it is among the `firing`."""
        alerts = [(event.series, event.alert) for event in events if event.state == "resolved"]
        return self._explained(pages_of(self._queries.store.options.rules, self._paging, alerts))

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _explained(self, pages: Iterable[Page]) -> list[Page]:
        found = {key: own.found for key, own in self._inquiries.items()}
        return [replace(page, annotations=found.get(page.key, {}) | page.annotations) for page in pages]

    def _inquire(self, pages: Sequence[Page], now: float) -> list[Future[None]]:
        """Start what is due. Returns the work for the pages that are new."""
        new = []
        with self._lock:
            known, kept = self._inquiries, {}
            for page in sorted(pages, key=lambda own: (own.key not in known, own.since))[:_MOST_EXPLAINED]:
                kept[page.key] = inquiry = known.get(page.key) or _Inquiry()
                windows = max(now - page.since, 0) / self._queries.store.options.profiles(page.series).window
                due = min(int(math.log2(windows + 1)), _ROUNDS - 1)
                if due != inquiry.round and (inquiry.work is None or inquiry.work.done()):
                    inquiry.round, inquiry.work = due, self._thread.submit(self._explain, page, inquiry)
                    new += [] if page.key in known else [inquiry.work]
            for key in known.keys() - kept.keys():
                if work := known[key].work:
                    work.cancel()
            self._inquiries = kept
        return new

    def _explain(self, page: Page, inquiry: _Inquiry) -> None:
        questions: dict[str, Callable[[Selection], str | None]] = {
            "deploy": lambda selection: _deploy_before(selection, page.since),
            "cause": lambda selection: sentence_for(selection, page.alert.began),
        }
        if page.alert.kind == SilenceRule.kind:
            del questions["cause"]
        for name, ask in questions.items():
            try:
                if (answer := ask(self._select(page))) and answer != inquiry.found.get(name):
                    inquiry.found = inquiry.found | {name: answer}
                    self.revision += 1
            except (NotFound, ValueError, StoreUnavailable) as error:
                log.warning("the page of %s goes without its %s: %s", page.series, name, error)
            except Exception:
                log.exception("the page of %s goes without its %s", page.series, name)

    def _select(self, page: Page) -> Selection:
        """Pools and a series can share a name, but only a pool's page has members."""
        pools = self._queries.store.roster.pools() if page.members else {}
        pool = pools.get(PoolKey(*page.key)) or pools.get(PoolKey(page.series))
        return self._queries.of_pool(pool) if pool else self._queries.select(page.series)


def _deploy_before(selection: Selection, fired: float) -> str | None:
    if not (deploys := deploys_of(selection, fired - _DEPLOY_SECONDS, fired)):
        return None
    deploy = deploys[-1]
    what = f"The {'rollback to' if deploy.is_rollback else 'deploy of'} {deploy.name}"
    before = format_duration(max(round(fired - deploy.at), 1))
    return f"{what} began at {iso_time(deploy.at)}, {before} before this fired."
