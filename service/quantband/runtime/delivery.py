"""The jobs that push alert events out. Each sink has a thread of its own, so none can hold up ingestion."""

import logging
import secrets
from collections.abc import Callable, Iterator, Sequence

from quantband.alerts.memory import Event
from quantband.api.alertmanager import Alertmanager, AlertmanagerUnavailable
from quantband.config.settings import Settings
from quantband.kafka.alert_topic import AlertTopic
from quantband.kafka.config import KafkaUnavailable
from quantband.runtime.jobs import Job
from quantband.store.store import Store

log = logging.getLogger(__name__)

_LEASE_SECONDS = 15
_POLL_SECONDS = 1


def delivery_jobs(settings: Settings, store: Store) -> Iterator[Job]:
    for url in settings.alertmanager_urls:
        alertmanager = Alertmanager(url, store.alerts.active)
        yield delivery_job(f"alertmanager {alertmanager.address}", alertmanager.send, store)
    if topic := settings.kafka_alert_topic:
        yield delivery_job(f"kafka {topic}", AlertTopic(settings.kafka(), topic).send, store)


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
