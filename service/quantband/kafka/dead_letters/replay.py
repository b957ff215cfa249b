"""Sending dead letters back to be tried again."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import msgspec

from quantband.kafka.cluster import Cluster
from quantband.kafka.config import KafkaConfig
from quantband.kafka.dead_letters.copies import COPY_HEADER
from quantband.kafka.dead_letters.progress import Bookmarks
from quantband.kafka.dead_letters.reading import Filed, letter_consumer, letter_spans, read_spans
from quantband.kafka.sender import Outgoing, Sender
from quantband.store.letters import LetterLedger, Place

_GROUP_LETTERS, _GROUP_BYTES = 5000, 32 << 20
"""How much is sent between two records of progress."""


@dataclass(slots=True)
class Replayed:
    sent: int = 0
    partial: int = 0
    """Letters that were left, because sending them again would count some of their values twice."""
    counted: int = 0
    """Letters that were left, because their messages have been counted since."""
    unsent: Counter[str] = field(default_factory=Counter)
    """Letters that the next replay will try again, by what stopped them."""


def replay_letters(config: KafkaConfig, reason: str, ledger: LetterLedger | None = None) -> Replayed:
    """Send the letters of one reason that no earlier replay has sent back to their partitions, unchanged.

    Each says which message it repeats, and a worker counts only one of them. So a replay that is cut short,
    or has lost its progress, wastes work but doubles nothing.
    """
    cluster = Cluster(config)
    if not (spans := letter_spans(config, cluster)):
        return Replayed()
    with letter_consumer(config, f"{config.group}.replay.{reason}") as consumer:
        bookmarks = Bookmarks(config, cluster, consumer, ledger, reason)
        progress = bookmarks.load(spans)
        # If progress cannot be kept, that shows before anything is sent.
        bookmarks.save(progress)

        def letters(wanted: dict[int, range]) -> Iterator[Filed]:
            return (own for own in read_spans(config, consumer, wanted) if own.letter.reason == reason)

        # A letter that was written twice can lie on both sides of the progress, so the old ones come first.
        old = letters({number: range(span.start, progress[number].offset) for number, span in spans.items()})
        done = {own.copy.original for own in old if progress[own.partition].covers(own.offset)}
        returner = _Returner(Sender(config), cluster, ledger, done)
        starts = {number: min(own.unsent, default=own.offset) for number, own in progress.items()}
        for group in _groups(letters({n: range(starts[n], span.stop) for n, span in spans.items()})):
            returner.send(group)
            for filed in group:
                own = progress[filed.partition]
                own.offset = max(own.offset, filed.offset + 1)
                (own.unsent.discard if filed.copy.original in done else own.unsent.add)(filed.offset)
            bookmarks.save(progress)
            if returner.timed_out:
                break
    return returner.result


@dataclass
class _Returner:
    """Deals with each original once, and adds it to `done` unless it could not be sent."""

    _sender: Sender
    _cluster: Cluster
    _ledger: LetterLedger | None
    _done: set[Place]
    _failed: set[Place] = field(default_factory=set)
    result: Replayed = field(default_factory=Replayed)
    timed_out: bool = False

    def send(self, group: Sequence[Filed]) -> None:
        wanted = self._wanted(group)
        topics = {own.letter.topic for own in wanted}
        partitions = {name: self._cluster.layout(name, "Write").partitions for name in topics}
        ready = []
        for filed in wanted:
            if partitions[filed.letter.topic]:
                ready.append(filed)
            else:
                self._fail(filed, f"the topic {filed.letter.topic} does not exist")
        failures = self._sender.deliver([_copy(own, partitions[own.letter.topic]) for own in ready])
        for at, filed in enumerate(ready):
            if at in failures:
                self._fail(filed, failures[at].reason)
            else:
                self._done.add(filed.copy.original)
                self.result.sent += 1
        self.timed_out = any(failure.timed_out for failure in failures.values())

    def _wanted(self, group: Sequence[Filed]) -> list[Filed]:
        new: dict[Place, Filed] = {}
        for filed in group:
            if filed.copy.original not in self._done and filed.copy.original not in self._failed:
                new.setdefault(filed.copy.original, filed)
        recounted = self._ledger.recounted(list(new)) if self._ledger else [False] * len(new)
        wanted = []
        for (original, filed), counted in zip(new.items(), recounted, strict=True):
            if filed.letter.accepted:
                self.result.partial += 1
            elif counted:
                self.result.counted += 1
            else:
                wanted.append(filed)
                continue
            self._done.add(original)
        return wanted

    def _fail(self, filed: Filed, reason: str) -> None:
        self._failed.add(filed.copy.original)
        self.result.unsent[reason] += 1


def _copy(filed: Filed, partitions: int) -> Outgoing:
    """It follows the original in its partition, so a worker always meets that first."""
    letter, headers = filed.letter, {COPY_HEADER: msgspec.json.encode(filed.copy)}
    timestamp = letter.timestamp if 0 < letter.timestamp < 1 << 63 else 0
    return Outgoing(letter.topic, letter.value, letter.key, headers, timestamp, letter.partition % partitions)


def _groups(letters: Iterable[Filed]) -> Iterator[list[Filed]]:
    group: list[Filed] = []
    size = 0
    for filed in letters:
        group.append(filed)
        size += len(filed.letter.value)
        if len(group) >= _GROUP_LETTERS or size >= _GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group
