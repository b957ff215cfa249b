"""Pushes alerts to one Alertmanager, through its API v2."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import httpx

from quantband.alerts.memory import Alert, Event
from quantband.alerts.report import alert_body
from quantband.series.report import iso_time
from quantband.store.alerts import Active
from quantband.store.connection import public_address

ALERT_NAME = "QuantbandViolation"
_RESEND_SECONDS = 30
_LIFETIME_SECONDS = 4 * _RESEND_SECONDS
_BATCH = 500


class AlertmanagerUnavailable(Exception):
    """Alertmanager did not answer, or refused."""


class Alertmanager:
    """Alertmanager keeps state, not events: a firing alert must be sent again and again, or it lapses."""

    def __init__(self, url: str, active: Callable[[], Sequence[Active]]) -> None:
        self.address = public_address(url)
        self._endpoint = url.rstrip("/") + "/api/v2/alerts"
        self._active = active
        self._client = httpx.Client(timeout=5)
        self._resend_at = 0.0

    def send(self, events: Sequence[Event]) -> None:
        """Send all that fires and what `events` resolved. With no events, only if a resend is due."""
        if not events and time.monotonic() < self._resend_at:
            return
        now = time.time()
        alerts = {
            (event.series, event.alert.rule): _postable(event.series, event.alert, now, ends=now)
            for event in events
            if event.state == "resolved"
        }
        for active in self._active():
            for alert in active.alerts:
                if alert.state == "firing" and now < active.stale_at:
                    alerts[active.series, alert.rule] = _postable(
                        active.series, alert, now, now + _LIFETIME_SECONDS
                    )
        bodies = list(alerts.values())
        for first in range(0, len(bodies), _BATCH):
            self._post(bodies[first : first + _BATCH])
        self._resend_at = time.monotonic() + _RESEND_SECONDS

    def _post(self, alerts: list[dict[str, Any]]) -> None:
        try:
            response = self._client.post(self._endpoint, json=alerts)
        except httpx.HTTPError as error:
            raise AlertmanagerUnavailable(f"Alertmanager at {self.address} is unreachable: {error}") from None
        if not response.is_success:
            raise AlertmanagerUnavailable(
                f"Alertmanager at {self.address} answered {response.status_code}: {response.text[:200]}"
            )


def _postable(series: str, alert: Alert, now: float, ends: float) -> dict[str, Any]:
    body = alert_body(series, alert)
    evidence = ("summary", "level", "estimate", "lower", "upper", "expected", "p_value")
    return {
        "labels": {"alertname": ALERT_NAME, "series": series, "rule": alert.rule, "severity": alert.severity},
        "annotations": {name: "open" if body[name] is None else str(body[name]) for name in evidence},
        # Event time may run a little ahead of the clock, and an alert may not end before it starts.
        "startsAt": iso_time(min(alert.since, now - 1)),
        "endsAt": iso_time(ends),
    }
