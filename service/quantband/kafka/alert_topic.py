"""Writes alert events to a topic."""

from collections.abc import Sequence

import msgspec

from quantband.alerts.memory import Event
from quantband.alerts.pages import routed_event_body
from quantband.alerts.rules import RuleSet
from quantband.kafka.config import KafkaConfig
from quantband.kafka.sender import Outgoing, Sender


class AlertTopic:
    """Each event is a JSON message keyed by its series, so one series' events stay in order."""

    def __init__(self, config: KafkaConfig, topic: str, rules: RuleSet) -> None:
        self._sender = Sender(config, {"message.timeout.ms": 5000})
        self._topic, self._rules = topic, rules

    def send(self, events: Sequence[Event]) -> None:
        """Wait until the brokers have them all. Raises KafkaUnavailable."""
        bodies = [(msgspec.json.encode(routed_event_body(self._rules, own)), own.series) for own in events]
        self._sender.send([Outgoing(self._topic, body, key) for body, key in bodies])
