"""Each value is stored once, whatever is repeated."""

import numpy as np
import pytest

from quantband.series.records import Records
from quantband.store.errors import KeyReused, PositionMoved
from quantband.store.keys import BUCKETS, bucket_of
from quantband.store.positions import Partition
from quantband.store.writing.appending import Origins
from tests.support.streams import START, Traffic, decode, message, write

PARTITION = Partition("metrics", "id", 0)


def cursor(store):
    store.positions.begin(PARTITION, 0)
    return store.positions.cursors([PARTITION])[0]


def append(store, at, log, end):
    """Read a log from a cursor's position, as a worker does."""
    offsets = np.arange(at.position, end)
    decoded = decode(*(payload for _, payload in log[at.position : end]))
    store.state_writer.fold(
        store.appender.from_log(decoded, Origins([at], np.zeros_like(offsets), offsets), {}).due
    )


def test_a_replay_in_other_batches_adds_only_what_each_bucket_lacks(store, make_store, redis_server):
    traffic = Traffic(series=100)
    log = traffic.take(3000)
    log.insert(10, ("bad", b"{"))
    # A twin that got further stands in for a crash after only some buckets took a batch.
    twin = make_store(prefix="twin")
    append(twin, cursor(twin), log, 2000)
    append(store, cursor(store), log, 5)
    for bucket in range(0, BUCKETS, 2):
        for key in redis_server.client.keys(store.keys.bucket(bucket, "*")):
            redis_server.client.delete(key)
        for key in redis_server.client.keys(twin.keys.bucket(bucket, "*")):
            redis_server.client.rename(key, key.replace(b"twin", b"quantband", 1))

    resumed = cursor(store)
    assert resumed.position <= 5
    for end in (700, 2001, len(log)):
        append(store, resumed, log, end)
    traffic.check(store)
    totals = store.catalog.totals()
    assert (totals["messages:kafka"], totals["rejected:not_json"]) == (len(log), 1)


def test_a_zombie_is_fenced(store):
    traffic = Traffic()
    log = traffic.take(500)
    zombie, owner = cursor(store), cursor(store)
    append(store, owner, log, 300)
    with pytest.raises(PositionMoved):
        append(store, zombie, log, 400)
    append(store, cursor(store), log, 500)
    traffic.check(store)


def test_a_checkpoint_moves_idle_buckets_and_notices_a_flush(store, redis_server):
    at = cursor(store)
    append(store, at, Traffic(series=1).take(5), 5)
    assert cursor(store).position == 0
    store.appender.checkpoint([at])
    assert cursor(store).position == 5
    redis_server.client.flushall()
    with pytest.raises(PositionMoved):
        store.appender.checkpoint([at])


def test_offsets_beyond_a_doubles_precision_are_kept(store):
    store.positions.begin(PARTITION, 2**60 + 1)
    at = cursor(store)
    origins = Origins([at], np.array([0]), np.array([2**60 + 1]))
    store.appender.from_log(decode(message("a", [1], [START])), origins, {})
    store.appender.checkpoint([at])
    assert cursor(store).position == 2**60 + 2


def test_a_retry_with_its_key_completes_a_request_that_was_stored_in_part(store, redis_server):
    decoded = decode(message("a", [1], [START]), message("b", [2], [START]))
    store.appender.from_request(decoded, "key")
    assert bucket_of("a") != bucket_of("b")
    redis_server.client.delete(*redis_server.client.keys(store.keys.bucket(bucket_of("b"), "*")))
    store.appender.from_request(decoded, "key")
    assert [store.reader.view(name).bands("all").count for name in "ab"] == [1, 1]
    with pytest.raises(KeyReused):
        store.appender.from_request(decode(message("a", [3], [START])), "key")


def test_covariates_reach_the_tail_of_their_own_series(store, redis_server):
    payloads = [f'{{"series": "s{n % 50}", "value": {n}, "covariate": {-n}}}'.encode() for n in range(100)]
    store.appender.from_request(decode(*payloads, b'{"series": "s7", "value": 0.5}'))
    tail = Records.from_bytes(redis_server.client.get(store.keys.series("s7", "tail")))
    assert tail.values.tolist() == [7, 57, 0.5]
    np.testing.assert_array_equal(tail.covariates, [-7, -57, np.nan])


def test_scripts_are_sent_again_after_redis_forgets_them(store, redis_server):
    write(store, "a", [1])
    redis_server.client.script_flush()
    write(store, "a", [2], [START + 900])
    assert store.reader.view("a").bands("all").count == 2


def test_batches_of_many_partitions_are_fenced_though_only_the_marks_with_rows_move(store):
    partitions = [Partition("metrics", "id", number) for number in range(1200)]
    for bucket in range(BUCKETS):
        marks = (part for own in partitions for part in (own.field, 0))
        store.connection.command("HSET", store.keys.bucket(bucket, "marks"), *marks)
    owner, zombie = store.positions.cursors(partitions), store.positions.cursors(partitions)
    decoded = decode(*(message(f"s{number % 50}", [1], [START]) for number in range(1200)))
    where = np.arange(1200), np.zeros(1200, np.int64)
    store.appender.from_log(decoded, Origins(owner, *where), {})
    with pytest.raises(PositionMoved):
        store.appender.from_log(decoded, Origins(zombie, *where), {})
    resumed = store.positions.cursors(partitions)
    store.appender.from_log(decoded, Origins(resumed, *where), {})
    store.appender.checkpoint(resumed)
    assert store.catalog.totals() == {"observations": 1200, "messages:kafka": 1200}
    assert {own.position for own in store.positions.cursors(partitions)} == {1}
    store.connection.command("HSET", store.keys.bucket(7, "marks"), partitions[-1].field, 0)
    with pytest.raises(PositionMoved):
        store.appender.checkpoint(resumed)
