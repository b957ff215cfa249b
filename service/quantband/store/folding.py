"""Moves rows from the tails into the stored states. Any number of processes may do so at once."""

import itertools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from quantband.alerts.rules import ObjectiveRule, RuleSet
from quantband.fold.batch import FoldContext, fold
from quantband.fold.closing import ClosingConditions, WaitLimits
from quantband.fold.slicing import WINDOWS_AT_ONCE
from quantband.series.profile import Profiles
from quantband.series.records import Records
from quantband.stats.errors import UnreadableState
from quantband.store.committing import Committer
from quantband.store.connection import Call, Command, Connection, Script
from quantband.store.errors import StoreUnavailable, UnreadableSeries
from quantband.store.keys import BUCKETS, Keys, bucket_of
from quantband.store.positions import Positions
from quantband.store.quota import Quota
from quantband.store.reading import Reader, Stored
from quantband.store.roster import Roster

log = logging.getLogger(__name__)

_CLAIM, _SET_ASIDE = Script.load("claim"), Script.load("set_aside")
_CHUNK = 64
"""Series in one round trip. Redis answers nobody else while it copies their states."""
_CLAIMED_PER_BUCKET = 16
_CLAIM_SECONDS = 5
_RETRY_UNREADABLE_SECONDS = 60
_AT_ONCE, _FOR_ITS_WRITER = 1e-3, 2.5
"""The seconds after which a sweeper takes over a series that one fold did not finish."""


class StateWriter:
    """A fold commits by compare-and-set. The loser of a race writes nothing, so no row counts twice."""

    def __init__(
        self,
        connection: Connection,
        keys: Keys,
        reader: Reader,
        positions: Positions,
        quota: Quota,
        profiles: Profiles,
        wait_limits: WaitLimits,
        rules: RuleSet,
        roster: Roster,
        clock: Callable[[], float],
    ) -> None:
        self._connection = connection
        self._keys = keys
        self._reader = reader
        self._positions = positions
        self._quota = quota
        self._wait_limits = wait_limits
        self._profiles, self._rules, self._clock = profiles, rules, clock
        self._roster = roster
        self._committer = Committer(connection, keys, roster.keys_of, rules.roles)

    def fold(self, names: Sequence[str]) -> None:
        """Fold some series now. One that cannot be read is logged and set aside; the others go on."""
        while names:
            names = self._fold(names, list, _FOR_ITS_WRITER)

    def fold_due(self, names: Iterable[str], seen_at: Mapping[str, float] | None = None) -> None:
        """One bounded fold of each series of a backlog that no sweeper has reached. Sweepers do the rest.

        `seen_at` has wall times by which some were in the store, which counts as the birth of a new one.
        """
        self._fold(list(names), self._still_due, _AT_ONCE, seen_at)

    def sweep(self) -> bool:
        """Fold the overdue series, whose writer died or which hold a window open. True if there were any."""
        calls = [
            Call(_CLAIM, [self._keys.bucket(bucket, "due")], [_CLAIMED_PER_BUCKET, _CLAIM_SECONDS])
            for bucket in range(BUCKETS)
        ]
        names = [name.decode() for reply in self._connection.calls(calls) for name in reply]
        self._fold(names, list, _AT_ONCE)
        return bool(names)

    def _fold(
        self,
        names: Sequence[str],
        choose: Callable[[Sequence[str]], list[str]],
        rest: float,
        seen_at: Mapping[str, float] | None = None,
    ) -> list[str]:
        """Returns the series that have more to do, which fall due in `rest` seconds."""
        unfinished: list[str] = []
        if not names:
            return unfinished
        if any(isinstance(rule, ObjectiveRule) and rule.by is None for rule in self._rules.rules):
            # A series leaves its objective to their pool once a sibling has failed.
            self._roster.pools()
        partitions, stored_series = self._positions.progress(), self._quota.admitted()
        names = sorted(names, key=bucket_of)
        chunks = [names[at : at + _CHUNK] for at in range(0, len(names), _CHUNK)]

        def exchange(calls: list[Call], chunk: Sequence[str]) -> dict[str, Stored | None]:
            self._connection.calls(calls)
            return self._read(choose(chunk)) if chunk else {}

        # Redis commits the chunk before and reads the next, while this thread works on the one between.
        calls: list[Call] = []
        found = exchange(calls, chunks[0])
        with ThreadPoolExecutor(1, thread_name_prefix="exchange") as aside:
            for following in [*chunks[1:], ()]:
                coming = aside.submit(exchange, calls, following) if calls or following else None
                closing = ClosingConditions(
                    self._clock(), partitions, self._wait_limits, most=WINDOWS_AT_ONCE
                )
                context = FoldContext(
                    self._profiles, self._rules.matching, closing, stored_series, seen_at or {}
                )
                calls, more = self._calls(found, context, rest)
                found, unfinished = coming.result() if coming else {}, unfinished + more
        self._connection.calls(calls)
        return unfinished

    def _read(self, names: list[str]) -> dict[str, Stored | None]:
        found = self._reader.fetch(dict.fromkeys(names, b""))
        self._quota.register([name for name, stored in found.items() if not stored.state])
        return {name: found.get(name) for name in names}

    def _still_due(self, names: Sequence[str]) -> list[str]:
        reads: list[Command] = [
            ("ZMSCORE", self._keys.bucket(bucket, "due"), *own)
            for bucket, own in itertools.groupby(names, bucket_of)
        ]
        scores = itertools.chain.from_iterable(self._connection.commands(reads))
        return [name for name, score in zip(names, scores, strict=True) if score is not None]

    def _calls(
        self, found: Mapping[str, Stored | None], context: FoldContext, rest: float
    ) -> tuple[list[Call], list[str]]:
        """What to write, and the series that then need another fold at once."""
        calls = [self._set_aside(name, 0) for name, stored in found.items() if not stored]
        present, states, tails, prepared = (
            {name: stored for name, stored in found.items() if stored},
            {},
            [],
            [],
        )
        for name, stored in present.items():
            try:
                states[name], tail = stored.load()
                tails.append(tail)
            except Exception as error:
                calls.append(self._give_up(name, error))
        ends = list(itertools.accumulate(map(len, tails)))
        for folded in fold(states, Records.join(tails), ends, context) if states else ():
            name, now = folded.name, context.closing.now
            try:
                if folded.error:
                    raise folded.error
                prepared.append(self._committer.prepare(present[name], states[name], folded, now, rest))
            except StoreUnavailable:
                raise
            except Exception as error:
                calls.append(self._give_up(name, error))
        return calls + self._committer.calls(prepared), [own.name for own in prepared if own.unfinished]

    def _give_up(self, name: str, error: Exception) -> Call:
        """A fault in one series' fold would otherwise stop its whole partition, again at each replay."""
        if isinstance(error, UnreadableState):
            log.error("%s", UnreadableSeries(name, error))
        else:
            log.error("cannot fold %s; its rows are kept, and it will be tried again", name, exc_info=error)
        return self._set_aside(name, _RETRY_UNREADABLE_SECONDS)

    def _set_aside(self, name: str, seconds: int) -> Call:
        keys = [self._keys.series(name, "state"), self._keys.series(name, "tail")]
        return Call(_SET_ASIDE, [*keys, self._keys.bucket(bucket_of(name), "due")], [name, seconds])
