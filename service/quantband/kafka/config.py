"""Settings for the Kafka clients, and the errors of this package."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaException

from quantband.kafka import msk

log = logging.getLogger(__name__)

_Client = TypeVar("_Client")

RESERVED_OPTIONS = {
    "bootstrap.servers": "set QUANTBAND_KAFKA_BOOTSTRAP instead",
    "group.id": "set QUANTBAND_KAFKA_GROUP instead",
    "enable.auto.commit": "offsets are committed only after Redis has the data",
    "enable.auto.offset.store": "offsets are committed only after Redis has the data",
}

LINGER_SECONDS = 0.12
"""The least time between batches that are not full, as a small one costs nearly as much as a larger."""
FETCH_SECONDS = 0.075
"""How long a broker gathers a trickle of messages. A fetch for each would cost more than all else does."""

_CLASSIC_GROUP = {
    "partition.assignment.strategy": "cooperative-sticky",
    # A dead worker's partitions move once its session has run out.
    "session.timeout.ms": 8000,
    "heartbeat.interval.ms": 1000,
}
_CONSUMER = {
    "isolation.level": "read_committed",
    # This is how soon a new topic or partition is noticed.
    "topic.metadata.refresh.interval.ms": 3000,
    "fetch.wait.max.ms": round(1000 * FETCH_SECONDS),
    "fetch.min.bytes": 1 << 17,
    # With the default of a second, a worker that has emptied a full prefetch queue sits idle.
    "fetch.queue.backoff.ms": 10,
}
_EVERY_CLIENT = {"client.id": "quantband", "reconnect.backoff.max.ms": 2000, "log_level": 2}
_MECHANISM_OPTIONS = ("sasl.mechanism", "sasl.mechanisms")


class KafkaUnavailable(Exception):
    """The brokers did not answer, or refused."""


class Forbidden(KafkaUnavailable):
    """The brokers refused for want of an ACL."""

    def __init__(self, bootstrap: str, operation: str, resource: str) -> None:
        super().__init__(
            f"Kafka at {bootstrap} refuses access to {resource}; grant this user {operation} on it"
        )


@dataclass(frozen=True, slots=True)
class KafkaConfig:
    bootstrap: str
    topics: tuple[str, ...] = ("metrics",)
    """Names, or regular expressions that begin with `^`."""
    group: str = "quantband"
    dead_letter_topic: str = "quantband.dead-letters"
    options: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Any librdkafka settings. They go to every client, and may hold secrets."""
    linger: float = LINGER_SECONDS

    @property
    def only_topic(self) -> str | None:
        return self.topics[0] if len(self.topics) == 1 and not self.topics[0].startswith("^") else None

    @property
    def starts_at_end(self) -> bool:
        """Whether a partition that Redis has never heard of is read from its end."""
        return self.options.get("auto.offset.reset") in ("latest", "largest", "end")

    @property
    def rebalances_eagerly(self) -> bool:
        """Whether the group takes all partitions back at each change, as with `range` and `roundrobin`."""
        return "cooperative" not in self.consumer().get("partition.assignment.strategy", "cooperative")

    @property
    def _uses_iam(self) -> bool:
        return any(self.options.get(name, "").upper() == msk.MECHANISM for name in _MECHANISM_OPTIONS)

    def client(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        """The settings of a producer or an admin client."""
        verbose = {"log_level": 7} if "debug" in self.options else {}
        settings = {**_EVERY_CLIENT, **verbose, **defaults, **self.options}
        if self._uses_iam:
            settings = {"security.protocol": "SASL_SSL"} | settings
            settings |= dict.fromkeys(_MECHANISM_OPTIONS, "OAUTHBEARER") | {"oauth_cb": self._renew_token}
        return settings | {"bootstrap.servers": self.bootstrap}

    def consumer(self) -> dict[str, Any]:
        classic = self.options.get("group.protocol", "classic") == "classic"
        return self.client(_CONSUMER | (_CLASSIC_GROUP if classic else {})) | {
            "group.id": self.group,
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            # A position that retention has passed must go on with what is left, wherever a new one starts.
            "auto.offset.reset": "earliest",
        }

    def connect(self, kind: Callable[[dict[str, Any]], _Client], settings: dict[str, Any]) -> _Client:
        """Make a client. Raises KafkaUnavailable."""
        try:
            if self._uses_iam:
                # Left to itself, the client would try for ten seconds and then not say why it has no token.
                msk.token(self.bootstrap)
            return kind(settings)
        except (KafkaException, msk.NoToken) as error:
            raise KafkaUnavailable(
                f"no client can be made for Kafka at {self.bootstrap}: {cause(error)}"
            ) from None

    def check(self) -> None:
        """Raise a ValueError that names a setting which cannot work. Connects to nothing."""
        for name, reason in RESERVED_OPTIONS.items():
            if name in self.options:
                raise ValueError(f"the Kafka option {name} cannot be set: {reason}")
        reset = self.options.get("auto.offset.reset", "earliest")
        if reset not in ("earliest", "smallest", "beginning") and not self.starts_at_end:
            raise ValueError("the Kafka option auto.offset.reset must be earliest or latest")
        if any(selects(topic, self.dead_letter_topic) for topic in self.topics):
            raise ValueError(
                f"QUANTBAND_KAFKA_TOPICS takes in the dead-letter topic {self.dead_letter_topic}, "
                "so bad messages would go round for ever; leave it out"
            )
        if not self.options.get("partition.assignment.strategy", "unset").strip(", "):
            raise ValueError("the Kafka option partition.assignment.strategy is empty; leave it out")
        if self._uses_iam:
            msk.check(self.bootstrap)
        online = ("bootstrap.servers", "oauth_cb")
        offline = {name: value for name, value in self.consumer().items() if name not in online}
        try:
            Consumer(offline | {"log_level": 0}).close()
        except KafkaException as error:
            raise ValueError(f"librdkafka refuses a Kafka option: {cause(error)}") from None

    def _renew_token(self, _: str | None) -> tuple[str, float]:
        try:
            return msk.token(self.bootstrap)
        except msk.NoToken as error:
            log.error("%s", error)
            raise


def cause(error: Exception) -> str:
    """librdkafka's own sentence."""
    reason = error.args[0]
    return str(reason.str() if hasattr(reason, "str") else reason)


def selects(subscription: str, topic: str) -> bool:
    """Whether a name or pattern takes in a topic."""
    if not subscription.startswith("^"):
        return subscription == topic
    try:
        return re.match(subscription, topic) is not None
    except re.error as error:
        raise ValueError(f"QUANTBAND_KAFKA_TOPICS has the bad pattern {subscription}: {error}") from None
