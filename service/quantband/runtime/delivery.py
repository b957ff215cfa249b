"""The jobs that push alert events out. Each sink has a thread of its own, so none can hold up ingestion."""

import logging
import secrets
import socket
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from quantband.alerts.memory import Event
from quantband.api.alertmanager import Alertmanager, AlertmanagerUnavailable
from quantband.config.settings import Settings
from quantband.kafka.alert_topic import AlertTopic
from quantband.kafka.config import KafkaUnavailable
from quantband.query.limits import QueryLimits
from quantband.query.pages import Pages
from quantband.query.queries import Queries
from quantband.runtime.jobs import Job
from quantband.store.store import Store

log = logging.getLogger(__name__)

_LEASE_SECONDS = 15
_POLL_SECONDS = 1


def delivery_jobs(settings: Settings, store: Store) -> Iterator[Job]:
    limits = QueryLimits(settings.max_query_series, settings.max_query_windows, settings.max_answer_fields)
    paging = replace(settings.paging(), public_url=settings.public_url or _own_url(settings))
    pages = Pages(Queries(store, limits, store.options.clock), paging)
    for url in settings.alertmanager_urls:
        alertmanager = Alertmanager(url, store, pages)
        yield delivery_job(f"alertmanager {alertmanager.address}", alertmanager.send, store)
    if topic := settings.kafka_alert_topic:
        yield delivery_job(
            f"kafka {topic}", AlertTopic(settings.kafka(), topic, store.options.rules).send, store
        )


def _own_url(settings: Settings) -> str:
    """No browser can open the address that stands for every interface, so the machine's name does."""
    host = socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
    return f"http://{f'[{host}]' if ':' in host else host}:{settings.port or 8000}{settings.root_path}"


def delivery_job(sink: str, send: Callable[[Sequence[Event]], None], store: Store) -> Job:
    """One process at a time serves a sink. Events are confirmed after they are sent, so none is lost."""
    holder = secrets.token_hex(8)

    def deliver() -> bool:
        if not store.alerts.lease(sink, holder, _LEASE_SECONDS):
            return False
        delivery = store.alerts.undelivered(sink)
        try:
            send(delivery.events)
        except (AlertmanagerUnavailable, KafkaUnavailable) as error:
            log.error("alerts are waiting, and will be sent again: %s", error)
            store.catalog.add_to_total("delivery_failures")
            return False
        store.alerts.confirm(sink, delivery)
        return bool(delivery.cursors)

    return Job(f"delivery to {sink}", deliver, _POLL_SECONDS)
