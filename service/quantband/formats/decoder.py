"""Messages to observations: the one way in, for Kafka, HTTP and files alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from quantband.formats import bulk
from quantband.formats.batch import Batch
from quantband.formats.decoded import Decoded
from quantband.formats.limits import Limits
from quantband.formats.naming import Naming, Rules
from quantband.formats.numbering import Numbering
from quantband.formats.reasons import Reason, Reject, Unusable
from quantband.formats.source import Format, Source
from quantband.stats.impatience import NotCompiled

__all__ = ["Decoded", "Decoder", "Reason", "Reject"]


class Decoder:
    """Reads batches of messages in any known format. Threads may share one.

    >>> message = b'{"series": "checkout.latency", "values": [101, NaN, 99.5], "labels": {"region": "eu"}}'
    >>> decoded = Decoder().decode([message], [None], [1797824043.0], now=1797824043.0)
    >>> decoded.observations.names, decoded.observations.values.tolist(), decoded.rejects[0].reason
    (['checkout.latency{region="eu"}'], [101.0, 99.5], 'not_finite')
    """

    def __init__(
        self,
        *,
        limits: Limits | None = None,
        rules: Rules | None = None,
        default: Source | None = None,
        topics: Mapping[str, Source] | None = None,
    ) -> None:
        self.limits = limits or Limits()
        self._naming = Naming(rules or Rules(), self.limits)
        self._default = default or Source()
        self._topics = dict(topics or {})

    def decode(
        self,
        payloads: Sequence[bytes],
        keys: Sequence[bytes | None],
        times: Sequence[float],
        *,
        now: float,
        topic: str | None = None,
        only: Format | None = None,
        precision: int | None = None,
        numbering: Numbering | None = None,
    ) -> Decoded:
        """Decode a batch. No content makes this raise: what cannot be used comes back with its reason.

        `keys` and `times` (in seconds) stand in for a message's missing series and timestamp. `only`
        overrides the format that is set for the topic, and may come with line protocol's `precision`. The
        result for a message does not depend on its neighbours. With a `numbering`, it is a part of a batch,
        and is `tidied` only when the parts are joined.

        Raises RegistryUnavailable when a message needs a schema that cannot be asked for now.
        """
        source = self._topics.get(topic or "", self._default)
        if only:
            source = replace(source, format=only, paths=None, precision=precision)
        batch = Batch(self._naming, self.limits, numbering)
        try:
            rows, left = bulk.read(payloads, keys, source, batch)
        except NotCompiled:
            rows, left = None, list(range(len(payloads)))
        for message in left:
            batch.begin(message, keys[message])
            try:
                source.read(self._within_limit(payloads[message]), batch)
            except Unusable as problem:
                batch.refuse(problem)
            batch.end()
        decoded = batch.finish(times, now, rows)
        return decoded if numbering else decoded.tidied()

    def _within_limit(self, payload: bytes) -> bytes:
        if len(payload) > self.limits.max_message_bytes:
            raise Unusable(
                Reason.TOO_LARGE,
                f"the message has {len(payload)} bytes, over the limit of {self.limits.max_message_bytes}; "
                "split it, or raise inputs.limits.max_message_bytes",
            )
        return payload
