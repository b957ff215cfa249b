"""A refused message can come again, read once more or sent back by a replay. Only one of them may count."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np
from confluent_kafka import Message

from quantband.formats.decoder import Reject
from quantband.kafka.decoding import DecodedMessages
from quantband.store.letters import Copy, LetterLedger, Place
from quantband.store.writing.appending import COUNTING_BUCKET, Origins

COPY_HEADER = "quantband.copy_of"
"""A replayed message's `Copy`, as JSON."""

Copies = dict[tuple[str | None, int | None, int | None], Copy]
"""By the topic, partition and offset of the replayed message."""

_decode = msgspec.json.Decoder(Copy).decode


def find_copies(messages: Sequence[Message]) -> Copies:
    """The messages that a replay sent. One whose header cannot be read is a message like any other."""
    copies: Copies = {}
    with_headers = filter(Message.headers, messages)
    while True:
        # The client fails on a header whose name is not UTF-8, and is not safe to ask twice after that.
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError, SystemError):
            for message in with_headers:
                if header := dict(message.headers() or ()).get(COPY_HEADER):
                    copy = _decode(header)
                    if 0 <= copy.original.offset < 1 << 53:
                        copies[message.topic(), message.partition(), message.offset()] = copy
            return copies


def counted_once(
    batch: DecodedMessages, origins: Origins, copies: Copies, ledger: LetterLedger
) -> DecodedMessages:
    """Note a batch's refusals, and skip the messages that count, or will, through another copy."""

    def place(at: int) -> Place:
        return Place(origins.cursors[origins.cursor[at]].partition, int(origins.offsets[at]))

    decoded = batch.decoded
    newest = ledger.newest([cursor.partition for cursor in origins.cursors])
    were_refused = any(last >= own.position for last, own in zip(newest, origins.cursors, strict=True))
    if not (decoded.rejects or copies or were_refused):
        return batch
    has_rows = np.bincount(decoded.observations.messages, minlength=len(batch)) > 0
    if decoded.rejects:
        fresh = origins.new_to(COUNTING_BUCKET) & ~has_rows
        ledger.refuse([place(at) for at in sorted({own.message for own in decoded.rejects}) if fresh[at]])

    keep = np.ones(len(batch), bool)
    if again := np.flatnonzero(has_rows & (origins.offsets <= np.array(newest)[origins.cursor])).tolist():
        furthest = np.array([cursor.marks.max() for cursor in origins.cursors])
        passed = origins.offsets < furthest[origins.cursor]
        keep[again] = ledger.count_again([(place(at), bool(passed[at])) for at in again])
    if copies:
        found = {at: own for at in range(len(batch)) if (own := copies.get((batch.topic, *batch.origin(at))))}
        keep[list(found)] &= np.array(
            ledger.count_copies([(place(at), own) for at, own in found.items()]), bool
        )
    if keep.all():
        return batch
    rest = decoded.select(keep).renumbered(np.flatnonzero(keep))
    skipped = [Reject(at, "replayed", "another copy of it counts") for at in np.flatnonzero(~keep).tolist()]
    return replace(batch, decoded=replace(rest, skipped=rest.skipped + skipped))
