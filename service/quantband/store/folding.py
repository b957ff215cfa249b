"""Moves rows from the tails into the stored states. Any number of processes may do so at once."""

import itertools
import logging
import math
import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import msgspec

from quantband.alerts.judge import judge
from quantband.alerts.memory import Memory
from quantband.alerts.rules import RuleSet
from quantband.series.closing import ClosingConditions, WaitLimits, close_windows
from quantband.series.history.draft import NOTHING
from quantband.series.history.keeping import Changes, is_behind, keep
from quantband.series.looks import next_look
from quantband.series.profile import Profiles
from quantband.series.slicing import WINDOWS_AT_ONCE, first_slice
from quantband.series.state import SeriesState, fold
from quantband.series.stored import FORMAT_VERSION, dump_state
from quantband.series.tail import RECORD
from quantband.series.tiers import Extent
from quantband.stats.errors import UnreadableState
from quantband.store.alerts import EVENTS_PER_BUCKET, Active, dump
from quantband.store.connection import Argument, Call, Command, Connection, Script
from quantband.store.errors import StoreUnavailable, UnreadableSeries
from quantband.store.history import StoredHistory
from quantband.store.keys import BUCKETS, HISTORY_KINDS, Keys, bucket_of
from quantband.store.positions import Positions
from quantband.store.quota import Quota
from quantband.store.reading import Reader, Stored

log = logging.getLogger(__name__)

TAIL_ROWS = 1024
"""A tail this long is folded. Longer tails would save writes, and cost memory and the readers' time."""

_COMMIT, _CLAIM, _SET_ASIDE = Script.load("commit"), Script.load("claim"), Script.load("set_aside")
_COMMIT_KEYS = ("counters", "due", "alerting", "events", "outbox")
_CHUNK = 16
"""Series in one round trip. Redis answers nobody else while it copies their states."""
_CLAIMED_PER_BUCKET = 16
_CLAIM_SECONDS = 5
_RETRY_UNREADABLE_SECONDS = 60
_FAR = 1e300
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
    ) -> None:
        self._connection = connection
        self._keys = keys
        self._reader = reader
        self._positions = positions
        self._quota = quota
        self._profiles = profiles
        self._wait_limits = wait_limits
        self._rules = rules
        self._bucket_keys = [
            [keys.bucket(bucket, kind) for kind in _COMMIT_KEYS] for bucket in range(BUCKETS)
        ]
        # A revision must be new, not secret, and asking the system for each would give up the GIL.
        self._revisions = random.Random()

    def fold(self, names: Sequence[str]) -> None:
        """Fold some series now. One that cannot be read is logged and set aside; the others go on."""
        while names:
            names = self._fold(names, list, _FOR_ITS_WRITER)

    def fold_due(self, names: Iterable[str], seen_at: Mapping[str, float] | None = None) -> None:
        """One bounded fold of each series of a backlog that no sweeper has reached. Sweepers do the rest.

        `seen_at` has wall times by which some were in the store, which counts as the birth of a new one.
        """
        self._fold(sorted(names, key=bucket_of), self._still_due, _AT_ONCE, seen_at)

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
        partitions, stored_series = self._positions.progress(), self._quota.admitted()
        for at in range(0, len(names), _CHUNK):
            chunk = choose(names[at : at + _CHUNK])
            found = self._reader.fetch(dict.fromkeys(chunk, b""))
            conditions = ClosingConditions(time.time(), partitions, self._wait_limits, most=WINDOWS_AT_ONCE)
            self._quota.register([name for name, stored in found.items() if not stored.state])
            outcomes = [
                self._outcome(
                    name, found.get(name), conditions, stored_series, rest, (seen_at or {}).get(name)
                )
                for name in chunk
            ]
            self._connection.calls([call for call, _ in outcomes])
            unfinished += [name for name, (_, more) in zip(chunk, outcomes, strict=True) if more]
        return unfinished

    def _still_due(self, names: Sequence[str]) -> list[str]:
        reads: list[Command] = [
            ("ZMSCORE", self._keys.bucket(bucket, "due"), *own)
            for bucket, own in itertools.groupby(names, bucket_of)
        ]
        scores = itertools.chain.from_iterable(self._connection.commands(reads))
        return [name for name, score in zip(names, scores, strict=True) if score is not None]

    def _outcome(
        self,
        name: str,
        stored: Stored | None,
        conditions: ClosingConditions,
        stored_series: int,
        rest: float,
        seen_at: float | None,
    ) -> tuple[Call, bool]:
        """What to write, and whether the series then needs another fold at once."""
        if stored is None:
            return self._set_aside(name, 0), False
        try:
            return self._commit(name, stored, conditions, stored_series, rest, seen_at)
        except UnreadableState as error:
            log.error("%s", UnreadableSeries(name, error))
        except StoreUnavailable:
            raise
        except Exception:
            # A fault in one series' fold would otherwise stop its whole partition, again at each replay.
            log.exception("cannot fold %s; its rows are kept, and it will be tried again", name)
        return self._set_aside(name, _RETRY_UNREADABLE_SECONDS), False

    def _commit(
        self,
        name: str,
        stored: Stored,
        conditions: ClosingConditions,
        stored_series: int,
        rest: float,
        seen_at: float | None,
    ) -> tuple[Call, bool]:
        profile = self._profiles(name)
        before, tail = stored.load()
        rows, left = first_slice(before, tail, profile)
        folded = len(stored.tail)
        if len(left):
            folded = int(rows.sizes().sum())
            unfolded = left.times[left.times >= before.closed_before].min(initial=math.inf)
            conditions = replace(conditions, unfolded=float(unfolded))
        state, closed = close_windows(fold(before, rows, profile), conditions, seen_at)
        state, events = judge(name, self._rules.matching(name), state, closed, stored_series)
        has_history = before.late or before.closed_before > -math.inf
        history = StoredHistory(self._connection, self._keys, name) if has_history else NOTHING
        state, windows = keep(state, closed, profile, history)
        more = len(left) > 0 or len(closed) == conditions.most or is_behind(state, profile)

        dumped, alerts = dump_state(state), Memory.from_bytes(state.alerts).alerts
        arguments: list[Argument] = [name, stored.revision, self._revisions.randbytes(8).hex()]
        arguments += [folded, stored.tail[max(folded - RECORD.itemsize, 0) : folded], dumped]
        low, high, limit, delay = _next_fold(state, len(dumped), conditions.now)
        arguments += [low, high, limit, state.late - before.late, rest if more else delay]
        arguments += [dump(Active(name, alerts, state.stale_at)) if alerts else b""]
        arguments += [
            FORMAT_VERSION,
            EVENTS_PER_BUCKET,
            *_drops(before.extent, state.extent),
            _by_tier(windows),
        ]
        for event in events:
            arguments += [event.at, dump(event)]
        keys = self._keys.several(name, ("state", "tail", "active", *HISTORY_KINDS))
        return Call(_COMMIT, keys + self._bucket_keys[bucket_of(name)], arguments), more

    def _set_aside(self, name: str, seconds: int) -> Call:
        keys = [self._keys.series(name, "state"), self._keys.series(name, "tail")]
        return Call(_SET_ASIDE, [*keys, self._keys.bucket(bucket_of(name), "due")], [name, seconds])


def _next_fold(state: SeriesState, size: int, now: float) -> tuple[float, float, int, float]:
    """What calls for the next fold: a time outside [low, high), so many bytes of tail, or so many seconds."""
    limit = TAIL_ROWS * RECORD.itemsize
    waiting_since = state.windows[0].waiting_since
    if waiting_since is None:
        return state.live_start, min(next_look(state.watermark, state.width), state.windows[-1].end), limit, 0
    # A state that holds windows open is large, so it is rewritten less often the larger and older it gets.
    return -_FAR, _FAR, max(limit, size // 4), min(max(1.0, (now - waiting_since) / 8), 4.0)


def _by_tier(windows: Changes) -> bytes:
    """For each tier, the place and the bytes of each window in turn. Lua's MessagePack knows only text."""
    tiers: list[list[msgspec.Raw | str]] = [[] for _ in HISTORY_KINDS]
    for tier, place, data in sorted(windows):
        tiers[tier] += repr(float(place)), msgspec.Raw(b"\xdb%s%s" % (len(data).to_bytes(4), data))
    return msgspec.msgpack.encode(tiers)


def _drops(before: Extent, after: Extent) -> Iterator[str]:
    """For each tier, the place before which its windows go, or "" if none do."""
    for tier, since in enumerate(after.since):
        if after.until[tier] < before.until[tier]:
            yield "inf"
        else:
            yield repr(since) if since > before.since[tier] else ""
