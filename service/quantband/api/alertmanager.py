"""Pushes pages to one Alertmanager, through its API v2."""

import math
from collections.abc import Sequence
from typing import Any

import httpx

from quantband.alerts.memory import Event
from quantband.alerts.pages import Page
from quantband.query.pages import Pages
from quantband.series.report import iso_time
from quantband.store.connection import public_address
from quantband.store.store import Store

_RESEND_SECONDS = 30
_LIFETIME_SECONDS = 4 * _RESEND_SECONDS
_BATCH = 500
_EVIDENCE = ("level", "estimate", "lower", "upper", "expected", "p_value")


class AlertmanagerUnavailable(Exception):
    """Alertmanager did not answer, or refused."""


class Alertmanager:
    """Alertmanager keeps state, not events: a firing alert must be sent again and again, or it lapses."""

    def __init__(self, url: str, store: Store, pages: Pages) -> None:
        self.address = public_address(url)
        self._endpoint = url.rstrip("/") + "/api/v2/alerts"
        self._store, self._pages = store, pages
        self._client = httpx.Client(timeout=5)
        self._sent_at, self._sent_revision = -math.inf, 0

    def send(self, events: Sequence[Event]) -> None:
        """Send all that fires and what `events` resolved. With no events, only if a resend is due."""
        now, revision = self._store.options.clock(), self._pages.revision
        if not events and revision == self._sent_revision and 0 <= now - self._sent_at < _RESEND_SECONDS:
            return
        # A page goes on while any other of its alerts fires.
        by_key = {page.key: _postable(page, now, ends=now) for page in self._pages.ending(events)}
        for page in self._pages.firing(self._store.alerts.active(), now):
            by_key[page.key] = _postable(page, now, now + _LIFETIME_SECONDS)
        bodies = list(by_key.values())
        for first in range(0, len(bodies), _BATCH):
            self._post(bodies[first : first + _BATCH])
        self._sent_at, self._sent_revision = now, revision

    def _post(self, alerts: list[dict[str, Any]]) -> None:
        try:
            response = self._client.post(self._endpoint, json=alerts)
        except httpx.HTTPError as error:
            raise AlertmanagerUnavailable(f"Alertmanager at {self.address} is unreachable: {error}") from None
        if not response.is_success:
            raise AlertmanagerUnavailable(
                f"Alertmanager at {self.address} answered {response.status_code}: {response.text[:200]}"
            )


def _postable(page: Page, now: float, ends: float) -> dict[str, Any]:
    numbers = {name: getattr(page.alert.finding, name) for name in _EVIDENCE}
    evidence = {name: "open" if value is None else str(value) for name, value in numbers.items()}
    sentences = [*filter(None, map(page.annotations.get, ("cause", "deploy"))), page.finding]
    return {
        "labels": page.labels,
        "annotations": {"summary": page.finding, "description": "\n".join(sentences)}
        | evidence
        | page.annotations,
        "generatorURL": page.link,
        # Event time may run a little ahead of the clock, and an alert may not end before it starts.
        "startsAt": iso_time(min(page.since, now - 1)),
        "endsAt": iso_time(ends),
    }
