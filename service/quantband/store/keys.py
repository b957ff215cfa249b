"""Every key in Redis.

Series are dealt into a fixed number of buckets. All the keys of a bucket share one hash tag, so a script
can change them atomically on a Cluster too. A series' name is always the last part of a key, after a kind
from a fixed list, so two series never share a key and no name can change the tag.
"""

import itertools
import zlib
from binascii import crc_hqx
from collections.abc import Iterable

LAYOUT_VERSION = 1
BUCKETS = 32

HISTORY_KINDS = ("history", "hours", "days")
"""Sorted sets of a series' closed windows, one for each tier, scored by their places."""
ENDED_KINDS = ("ended_history", "ended_hours", "ended_days")
"""The same for a series that was removed for being idle. They expire."""

POOL_KINDS = ("pool_history", "pool_hours", "pool_days")
"""The same for a pool, followed by its field in `pools`."""

SERIES_KINDS = ("state", "tail", "active", "rollout", *HISTORY_KINDS, *ENDED_KINDS)
"""The keys that each series may have. Delete, export and import cover all that are listed here.

state    hash: `revision`, `state`, `format`, and when to fold (`low`, `high`, `limit`, `broken`)
tail     string: rows that are not folded yet
active   string: its pending and firing alerts, copied from the state so that they are cheap to list
rollout  string: no longer written, but older backups have it
"""

SERIES_SETS = {"index": "zset", "due": "zset", "alerting": "set", "lifetimes": "hash", "wakes": "zset"}
"""The sets in each bucket whose members are names of series, with their types.

index     every series, scored by the time of its last write
due       series that need a fold, scored by when a sweeper may take them
alerting  series with a pending or firing alert
lifetimes the event time that each series covers, and whether it has stopped
wakes     series with an alert that more quiet would begin or end, scored by the wall time at which it would
"""

LEDGER_KINDS = ("letters", "refused", "recounted")
"""Which copy of each refused Kafka message counts. Only the bucket that counts messages has them."""

BUCKET_KINDS = (
    "marks",
    "counters",
    "events",
    "pools",
    "pool_alerts",
    "changes",
    "ended",
    "deploy_marks",
    "verdicts",
    *LEDGER_KINDS,
)
"""The other data of each bucket that export and import cover.

marks     for each Kafka partition, the offset below which this bucket has every row
counters  totals for /metrics
events    alert events, scored by event time
pools     each pool's state, by the name of the rule that makes it, if any, and its own
pool_alerts  the pending and firing alerts of each, copied so that they are cheap to list
changes   which past windows of members have changed, until their pools know of it
ended     what the history of each ended series holds, and until when
deploy_marks  the deploys that were posted, scored by their time; only the first bucket has it
verdicts  the final verdicts on deploys, scored likewise

Backups leave out the stream `outbox`, which holds the same events in order for delivery, and the hash
`delivered`, which holds each sink's place in it. Nor have they `recent`, the digests of the last bodies sent.
They also lack two kinds that expire: `receipt:<digest>`, for an idempotency key, and `writer:<id>:<place>`,
the number and reply of a writer's last call.
"""

_SLOTS = 16384


def _tag(bucket: int) -> int:
    """The first number that hashes into the bucket's own share of the slots, so shards get equal loads."""
    return next(
        tag for tag in itertools.count() if crc_hqx(b"%d" % tag, 0) % _SLOTS * BUCKETS // _SLOTS == bucket
    )


_TAGS = [_tag(bucket) for bucket in range(BUCKETS)]


def bucket_of(name: str) -> int:
    return zlib.crc32(name.encode()) % BUCKETS


class Keys:
    """The keys under one prefix, which must hold no braces."""

    def __init__(self, prefix: str) -> None:
        self._root = f"{prefix}:v{LAYOUT_VERSION}:"
        self._buckets = [f"{self._root}{{{tag}}}:" for tag in _TAGS]

    def bucket(self, bucket: int, kind: str) -> bytes:
        return f"{self._buckets[bucket]}{kind}".encode()

    def each(self, kind: str) -> list[bytes]:
        """That of every bucket."""
        return [f"{bucket}{kind}".encode() for bucket in self._buckets]

    def series(self, name: str, kind: str) -> bytes:
        return f"{self._buckets[bucket_of(name)]}{kind}:{name}".encode()

    def several(self, name: str, kinds: Iterable[str]) -> list[bytes]:
        bucket = self._buckets[bucket_of(name)]
        return [f"{bucket}{kind}:{name}".encode() for kind in kinds]

    def shared(self, kind: str) -> bytes:
        """A key that belongs to no bucket. These too share a tag.

        admitted, per_metric      the series that count towards the limits
        owned, per_owner          the same for spans, by service
        units                     the unit that each metric's format gave
        topic_ids                 the id that each topic's marks go by
        first_seen                the partitions that `auto.offset.reset: latest` skips
        progress                  when each partition was last read to its end
        awake                     how far the service has listened, and its last breaks
        rollouts, rollouts:asked  when each canary's rollout began, and when it last asked; they expire
        request:<digest>          an idempotency key, which expires
        lease:<job>               the process that has a job for now
        """
        return f"{self._root}{{shared}}:{kind}".encode()
