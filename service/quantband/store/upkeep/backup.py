"""The whole store as JSON Lines, which any Redis or Valkey, clustered or not, can take back.

Each bucket is read at one instant together with its Kafka positions. So a backup can be taken while workers
run, and workers on the restored store read exactly what it lacks.
"""

import itertools
import secrets
from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec

from quantband.series.stored import FORMAT_VERSION
from quantband.store.connection import Call, Command, Script
from quantband.store.keys import (
    BUCKET_KINDS,
    BUCKETS,
    ENDED_KINDS,
    HISTORY_KINDS,
    POOL_KINDS,
    SERIES_KINDS,
    SERIES_SETS,
    bucket_of,
)
from quantband.store.store import Store

_SNAPSHOT = Script.load("snapshot")
_OF_BUCKET = (*SERIES_SETS, *BUCKET_KINDS)
_WINDOWS = (*HISTORY_KINDS, *ENDED_KINDS)
_HISTORY_CHUNK = 150
_ITEMS_PER_COMMAND = 1000
_WRITERS = {"string": "SET", "hash": "HSET", "set": "SADD", "list": "RPUSH", "zset": "ZADD"}


class BadBackup(ValueError):
    """The file is not a whole backup that this version can read."""


class _Header(msgspec.Struct, tag="quantband-backup", tag_field="line"):
    version: int


class _Key(msgspec.Struct, tag="key", tag_field="line", omit_defaults=True):
    bucket: int
    kind: str
    type: Literal["string", "hash", "set", "list", "zset"]
    items: list[bytes]
    series: str | None = None
    expires_in_ms: int | None = None


class _End(msgspec.Struct, tag="end", tag_field="line"):
    keys: int


_decode = msgspec.json.Decoder(_Header | _Key | _End).decode


def export_lines(store: Store) -> Iterator[bytes]:
    """The lines of a backup. It holds one bucket in memory at a time."""
    yield _line(_Header(FORMAT_VERSION))
    count = 0
    for bucket in range(BUCKETS):
        for key in _bucket_keys(store, bucket):
            count += 1
            yield _line(key)
    yield _line(_End(count))


def check_lines(lines: Iterable[bytes]) -> int:
    """Read a backup to its end without writing, and return how many series it has. Raises BadBackup."""
    return sum(len(key.items) // 2 for key in _keys(lines) if key.kind == "index")


def is_empty(store: Store) -> bool:
    """Whether there are no series, and no Kafka positions that a backup's would be mixed with."""
    marks = store.connection.commands([("EXISTS", store.keys.bucket(b, "marks")) for b in range(BUCKETS)])
    return not (any(marks) or store.catalog.count() or store.catalog.ended())


def import_lines(store: Store, lines: Iterable[bytes]) -> None:
    """Replace all that is stored with a backup. Nothing else may be writing. It is safe to repeat."""
    for name in {*store.catalog.names(), *store.catalog.ended()}:
        store.catalog.delete(name, ends_alerts=False)
    for pool, read in store.pools.stored().items():
        store.pools.commit(pool, read, None)
    store.expiry.restart()
    store.connection.commands(
        [("DEL", store.keys.bucket(b, k)) for b in range(BUCKETS) for k in (*_OF_BUCKET, "recent")]
    )
    for key in _keys(lines):
        store.connection.commands(list(_writes(store, key)))
        if key.kind in ("index", "ended"):
            store.connection.command("SET", store.keys.bucket(key.bucket, "generation"), secrets.token_hex(8))
    store.quota.register(store.catalog.names())


def _line(record: msgspec.Struct) -> bytes:
    return msgspec.json.encode(record) + b"\n"


def _bucket_keys(store: Store, bucket: int) -> Iterator[_Key]:
    # History is most of the bytes, and only a backfill changes it, so it is read after the instant.
    prefixes = [store.keys.bucket(bucket, f"{kind}:") for kind in SERIES_KINDS if kind not in _WINDOWS]
    live = _read(store, bucket, [store.keys.bucket(bucket, kind) for kind in _OF_BUCKET], prefixes)
    yield from live
    kinds = {"index": HISTORY_KINDS, "ended": ENDED_KINDS}
    keys = [
        store.keys.series(name.decode(), kind)
        for listing in live
        for kind in kinds.get(listing.kind, ())
        for name in listing.items[::2]
    ]
    keys += [
        store.keys.bucket(bucket, f"{kind}:{field.decode()}")
        for listing in live
        if listing.kind == "pools"
        for field in listing.items[::2]
        for kind in POOL_KINDS
    ]
    for at in range(0, len(keys), _HISTORY_CHUNK):
        yield from _read(store, bucket, keys[at : at + _HISTORY_CHUNK], [])


def _read(store: Store, bucket: int, keys: list[bytes], prefixes: list[bytes]) -> list[_Key]:
    skip, found = len(store.keys.bucket(bucket, "")), []
    for key, kind_of_key, lifetime, items in store.connection.call(Call(_SNAPSHOT, keys, prefixes)):
        kind, _, series = key[skip:].decode().partition(":")
        found.append(
            _Key(
                bucket, kind, kind_of_key.decode(), items, series or None, lifetime if lifetime > 0 else None
            )
        )
    return found


def _keys(lines: Iterable[bytes]) -> Iterator[_Key]:
    ended = False
    for number, line in enumerate(lines, 1):
        try:
            record = _decode(line)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise BadBackup(f"line {number} is not part of a Quantband backup: {error}") from None
        if isinstance(record, _Header) != (number == 1):
            raise BadBackup("it does not have the one header of a Quantband backup")
        if isinstance(record, _Header) and record.version > FORMAT_VERSION:
            raise BadBackup(f"it has format {record.version}, from a newer Quantband; upgrade this one")
        ended = isinstance(record, _End) and record.keys == number - 2
        if isinstance(record, _Key):
            _check(record, number)
            yield record
    if not ended:
        raise BadBackup("it is cut short, or lines are missing")


def _check(key: _Key, number: int) -> None:
    if key.kind not in (_OF_BUCKET if key.series is None else (*SERIES_KINDS, *POOL_KINDS)):
        raise BadBackup(f"line {number} holds {key.kind[:40]!r}, from a newer Quantband; upgrade this one")
    owner = key.series.partition(" ")[2] if key.series and key.kind in POOL_KINDS else key.series
    placed = 0 <= key.bucket < BUCKETS if owner is None else key.bucket == bucket_of(owner)
    if not placed or not key.items or (key.type in ("hash", "zset") and len(key.items) % 2):
        raise BadBackup(f"line {number} is damaged")


def _writes(store: Store, key: _Key) -> Iterator[Command]:
    name = store.keys.bucket(key.bucket, key.kind if key.series is None else f"{key.kind}:{key.series}")
    items = key.items
    if key.type == "zset":
        items = list(itertools.chain.from_iterable(zip(items[1::2], items[::2], strict=True)))
    yield "DEL", name
    for at in range(0, len(items), _ITEMS_PER_COMMAND):
        yield _WRITERS[key.type], name, *items[at : at + _ITEMS_PER_COMMAND]
    if key.expires_in_ms:
        yield "PEXPIRE", name, key.expires_in_ms
