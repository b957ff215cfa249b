"""What a series takes in Redis, as the growth of `used_memory`."""

import time

from benchmarks.speed.rig import Rig, many_values, redis_bytes, series_names
from quantband.formats.decoder import Decoder
from quantband.store.keys import HISTORY_KINDS
from quantband.store.store import Store

SERIES = 200
WINDOW = 300


def _write(store: Store, rounds: int, size: int, start: float, step: float, decimals: int = 3) -> None:
    """A batch for each round, as a worker would store it."""
    messages = [
        message for _, message in many_values(series_names(SERIES), rounds, size, start, step, decimals)
    ]
    for first in range(0, len(messages), SERIES):
        decoded = Decoder().decode(
            messages[first : first + SERIES], [None] * SERIES, [0.0] * SERIES, now=time.time()
        )
        store.state_writer.fold(store.appender.from_request(store.quota.admit(decoded)).due)


def _history(store: Store, kinds=HISTORY_KINDS) -> list[bytes]:
    return [store.keys.series(name, kind) for name in series_names(SERIES) for kind in kinds]


def run(rig: Rig) -> None:
    start = (time.time() // WINDOW - 100) * WINDOW
    with rig.empty_store() as store:
        empty = redis_bytes(rig)
        _write(store, 30, 10, start, 10)
        print(f"a series of 300 values: {(redis_bytes(rig) - empty) / SERIES / 1024:.1f} KiB")
    for decimals in (3, 15):
        with rig.empty_store() as store:
            _busy(rig, store, start, decimals)


def _busy(rig: Rig, store: Store, start: float, decimals: int) -> None:
    empty = redis_bytes(rig)
    _write(store, 38, 2000, start, WINDOW, decimals)
    closed = sum(rig.redis.client.zcard(store.keys.series(name, "history")) for name in series_names(SERIES))
    rig.redis.client.delete(*_history(store, ["hours", "days"]))
    with_history = redis_bytes(rig)
    rig.redis.client.delete(*_history(store))
    print(
        f"{decimals} decimals, a closed window: {(with_history - redis_bytes(rig)) / closed / 1024:.2f} KiB"
    )
    # Tails fill and empty, so the size is read all through two windows of 10,000 values.
    sizes = []
    for at in range(200):
        _write(store, 1, 100, start + (38 + at / 100) * WINDOW, 0, decimals)
        rig.redis.client.delete(*_history(store))
        sizes.append((redis_bytes(rig) - empty) / SERIES / 1024)
    print(
        f"  a busy series: {sum(sizes) / len(sizes):.0f} KiB on average, {max(sizes):.0f} KiB at most",
        flush=True,
    )
