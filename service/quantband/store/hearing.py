"""When the service has been listening, and which series' rules wait for time to pass."""

import math
from collections.abc import Mapping

import msgspec

from quantband.alerts.silence import SHORTEST_BREAK
from quantband.series.records import Records
from quantband.store.connection import Call, Connection, Script
from quantband.store.keys import Keys, bucket_of

_WAKE = Script.load("wake")
_PER_BUCKET = 8
_MOST_BREAKS = 32


class Heard(msgspec.Struct, frozen=True):
    """In wall time."""

    until: float = -math.inf
    """All that was sent by then is in the store, unless it was sent during a break."""
    breaks: list[tuple[float, float]] = []
    """The length and the end of each that no longer one has followed."""

    def since(self, longest_break: float) -> float:
        """From when there has been no longer break."""
        return max((end for length, end in self.breaks if length > longest_break), default=0.0)


class Hearing:
    """Thread-safe."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection, self._keys, self._awake = connection, keys, keys.shared("awake")
        self._wakes = keys.each("wakes")

    def heard(self) -> Heard:
        stored = self._connection.command("HGET", self._awake, "heard")
        return msgspec.msgpack.decode(stored, type=Heard) if stored else Heard()

    def note(self, now: float, until: float, longest_lag: float) -> Heard:
        """A leap of `until` is a break: we, Redis or Kafka were down, and senders may have lost values.

        So is a lag for which windows do not wait, as they are then judged without some of their values.
        """
        before = self.heard()
        breaks, is_behind = before.breaks, now - until > max(longest_lag, SHORTEST_BREAK)
        if (length := math.inf if is_behind else until - before.until) > SHORTEST_BREAK:
            breaks = [*(own for own in breaks[: _MOST_BREAKS - 1] if own[0] > length), (length, now)]
        heard = Heard(until, breaks)
        self._connection.command("HSET", self._awake, "heard", msgspec.msgpack.encode(heard))
        return heard

    def due(self, until: float) -> dict[str, bytes]:
        """Some of the series that wait for a time which has come, each with that as it is stored."""
        if not self._connection.may_have(self._wakes):
            return {}
        bounds = "-inf", repr(until), "WITHSCORES", "LIMIT", 0, _PER_BUCKET
        replies = self._connection.commands([("ZRANGEBYSCORE", key, *bounds) for key in self._wakes])
        return {name.decode(): at for own in replies for name, at in zip(own[::2], own[1::2], strict=True)}

    def wake(self, due: Mapping[str, bytes], spans: Mapping[str, tuple[float, float]]) -> None:
        """Have the next fold of each tell its rules of a span of listening. One with none waits no more."""
        calls = []
        for name, at in due.items():
            keys = [self._keys.bucket(bucket_of(name), kind) for kind in ("wakes", "due")]
            record = Records.heard(*spans[name]).to_bytes() if name in spans else b""
            calls.append(Call(_WAKE, [*keys, self._keys.series(name, "tail")], [name, at, record]))
        self._connection.calls(calls)
