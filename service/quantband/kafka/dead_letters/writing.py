"""Messages that could not be used go to a topic of their own, unchanged, with headers that say why."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from confluent_kafka import Message

from quantband.formats.decoder import Reject
from quantband.kafka.cluster import Cluster, TopicRefused
from quantband.kafka.config import Forbidden, KafkaConfig, KafkaUnavailable
from quantband.kafka.decoding import DecodedMessages
from quantband.kafka.log_ends import LogEnds
from quantband.kafka.sender import MOST_BYTES, Outgoing, Sender
from quantband.store.letters import Place
from quantband.store.positions import Partition
from quantband.store.writing.appending import COUNTING_BUCKET, Origins

log = logging.getLogger(__name__)

HEADER_PREFIX = "quantband."

_TIMEOUT_SECONDS = 5
_REST_SECONDS = 30
_PRODUCER = {"message.timeout.ms": _TIMEOUT_SECONDS * 1000, "linger.ms": 2, "enable.idempotence": False}
_TOPIC_SETTINGS = [{"max.message.bytes": str(MOST_BYTES)}, {"max.message.bytes": str(8 << 20)}, {}]
"""From the best to the one that any broker takes. MSK Serverless allows 8 MiB at most."""


class DeadLetterWriter:
    """A dead-letter topic that is missing or forbidden is counted and logged, and never stops the rest."""

    def __init__(self, config: KafkaConfig, cluster: Cluster, clock: Callable[[], float]) -> None:
        self._topic = config.dead_letter_topic
        self._cluster = cluster
        self._sender = Sender(config, _PRODUCER)
        self._log_ends = LogEnds(cluster, clock)
        self._resting_until = 0.0
        self._written: dict[Place, tuple[str, int]] = {}
        """The reason and the accepted values in each letter whose message no mark has passed yet."""

    def write(self, batch: DecodedMessages, origins: Origins) -> tuple[int, int]:
        """Send a letter for each message with rejects, wait, and return how many went and how many failed.

        A letter that went before, in a batch that Redis then refused, counts as sent and is not sent again.
        """
        decoded, new = batch.decoded, origins.new_to(COUNTING_BUCKET)
        first = {reject.message: reject for reject in reversed(decoded.rejects) if new[reject.message]}
        if not first:
            return 0, 0
        example = first[min(first)]
        log.warning("a message of %s cannot be used (%s): %s", batch.topic, example.reason, example.detail)
        accepted = np.bincount(decoded.observations.messages, minlength=len(batch)).tolist()
        letters, verdicts = [], []
        for at, reject in sorted(first.items()):
            place = Place(origins.cursors[origins.cursor[at]].partition, int(origins.offsets[at]))
            if self._written.get(place) != (verdict := (reject.reason, accepted[at])):
                letters.append(self._letter(batch.faulty[batch.origin(at)], place, reject, accepted[at]))
                verdicts.append((place, verdict))
        failed = self._send(letters)
        self._written.update(verdict for at, verdict in enumerate(verdicts) if at not in failed)
        return len(first) - len(failed), len(failed)

    def passed(self, origins: Origins) -> None:
        """Forget the letters that the marks have passed."""
        positions = {cursor.partition: cursor.position for cursor in origins.cursors}
        self._written = {
            place: verdict
            for place, verdict in self._written.items()
            if place.offset >= positions.get(place.partition, 0)
        }

    def _send(self, letters: Sequence[Outgoing]) -> set[int]:
        """Returns the indexes of those that did not arrive."""
        began = time.monotonic()
        if not letters or began < self._resting_until:
            return set(range(len(letters)))
        try:
            if detour := self._detour():
                letters = [replace(own, partition=detour[0]) for own in letters]
            reasons = {at: failure.reason for at, failure in self._sender.deliver(letters).items()}
        except KafkaUnavailable as error:
            reasons = dict.fromkeys(range(len(letters)), str(error))
        if reasons:
            log.error("dead letters for %s are being lost: %s", self._topic, reasons[min(reasons)])
            # If it is the whole cluster that has gone, this raises, and the batch is read again later.
            self._cluster.ping()
            if time.monotonic() - began > _TIMEOUT_SECONDS / 2:
                # Waiting so long at every batch would starve the good messages.
                self._resting_until = time.monotonic() + _REST_SECONDS
        return set(reasons)

    def _detour(self) -> list[int]:
        """Make the topic if need be. If only some of its partitions are within reach, return those."""
        topic = self._cluster.layout(self._topic, "Write")
        if not topic.partitions:
            self._create()
            topic = self._cluster.layout(self._topic, "Write")
        ends = self._log_ends.poll({Partition(self._topic, "", n): own for n, own in topic.leaders.items()})
        return sorted(own.number for own in ends) if len(ends) < topic.partitions else []

    def _create(self) -> None:
        """Raises Forbidden. After any other failure a letter is still worth a try: it may make the topic."""
        for settings in _TOPIC_SETTINGS:
            asked = ", ".join(map("=".join, settings.items())) or "its defaults"
            try:
                self._cluster.create(self._topic, settings)
            except TopicRefused as error:
                log.warning("Kafka will not make the topic %s with %s: %s", self._topic, asked, error)
            except Forbidden:
                raise
            except KafkaUnavailable as error:
                log.warning("the topic %s could not be made: %s", self._topic, error)
                return
            else:
                log.info("made the topic %s with %s", self._topic, asked)
                return

    def _letter(self, message: Message, place: Place, reject: Reject, accepted: int) -> Outgoing:
        fields = {
            "reason": reject.reason,
            "detail": reject.detail.encode(errors="replace").decode(),
            "topic": place.partition.topic,
            "topic_id": place.partition.topic_id,
            "partition": place.partition.number,
            "offset": place.offset,
            "timestamp": message.timestamp()[1],
            "accepted": accepted,
            "noted": 1,
        }
        headers = {HEADER_PREFIX + name: str(value) for name, value in fields.items()}
        return Outgoing(self._topic, message.value() or b"", message.key(), headers)
