"""What a message takes from its Kafka record, and from the store's clock."""

import pytest
from confluent_kafka import Message

from quantband.formats.decoder import Decoder
from quantband.kafka.decoding import DecodedMessages, SliceDecoder
from quantband.store.quota import SeriesLimits
from tests.formats.support import lost, rows

THEN = 1_500_000_000.0


def decoded(store, *records):
    messages = [
        Message(topic="t", partition=1, offset=offset, key=key, value=value, timestamp=(1, milliseconds))
        for offset, (key, value, milliseconds) in enumerate(records, 10)
    ]
    return DecodedMessages.join([SliceDecoder("t", Decoder(), store).decode(messages)])


@pytest.mark.parametrize("copies", [1, 200])
def test_keys_and_times_stay_with_their_messages_beside_tombstones(make_store, copies):
    one, ahead = b'{"value": 1}', int(1000 * (THEN + 3600))
    records = [(b"gone", None, 5), (b"a", one, 7500), (b"b", b"", 0), (b"c", one, -1), (b"d", one, ahead)]
    batch = decoded(make_store(clock=lambda: THEN), *records * copies)
    assert rows(batch.decoded) == [("a", 1, 7.5), ("c", 1, THEN)] * copies
    assert lost(batch.decoded.skipped) == {"tombstone": copies}
    assert lost(batch.decoded.rejects) == {"empty": copies, "future_timestamp": copies}
    assert (batch.faulty[1, 12].key(), batch.faulty[1, 14].key()) == (b"b", b"d")


def test_a_slice_may_hold_only_tombstones(store):
    batch = decoded(store, (b"a", None, 5), (b"b", None, 5))
    assert (batch.offsets.tolist(), lost(batch.decoded.skipped)) == ([10, 11], {"tombstone": 2})


def test_each_slice_of_a_batch_refuses_the_series_that_are_over_the_limit(make_store):
    store = make_store(limits=SeriesLimits(total=3))
    decoder, slices = SliceDecoder("t", Decoder(), store), ["ab", "ba", "cda", "d", "bc"]
    parts = [
        decoder.decode(
            [
                Message(
                    topic="t",
                    partition=0,
                    offset=1000 * n + at,
                    value=b'{"series":"%b","value":1,"timestamp":5}' % name.encode(),
                )
                for at, name in enumerate(names * 50)
            ]
        )
        for n, names in enumerate(slices)
    ]
    batch = DecodedMessages.join(parts)
    assert [row[0] for row in rows(batch.decoded)] == [n for names in slices for n in names * 50 if n != "d"]
    assert batch.decoded.observations.names == ["a", "b", "c"]
    assert (lost(batch.decoded.rejects), len(batch.faulty)) == ({"series_limit": 100}, 100)
