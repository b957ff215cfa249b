"""From what a fold made of a series to the calls that commit it."""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import msgspec

from quantband.alerts.memory import Memory
from quantband.fold.batch import Folded
from quantband.fold.liveness import note_arrival
from quantband.fold.looks import next_look, values_wanted
from quantband.series.history.draft import NOTHING
from quantband.series.history.keeping import Changes, is_behind, update_history
from quantband.series.history.pooled import Period, united
from quantband.series.records import SLOT, size_of_first
from quantband.series.roles import Roles
from quantband.series.state import SeriesState
from quantband.series.stored import FORMAT_VERSION, dump_state, is_current
from quantband.series.tiers import Extent, down
from quantband.series.windows import LOOKS, AnyWindow, live_start
from quantband.store.alerts import EVENTS_PER_BUCKET, Active, dump
from quantband.store.connection import Argument, Call, Connection, Script
from quantband.store.history import StoredHistory, as_text, by_tier
from quantband.store.keys import BUCKETS, HISTORY_KINDS, Keys, bucket_of
from quantband.store.reading import Stored
from quantband.store.roster import Lifetime

TAIL_ROWS = 512
"""A tail this long is folded. Longer tails would save writes, and cost memory and the readers' time."""

_COMMIT = Script.load("commit")
_SERIES_KEYS = ("state", "tail", "active", *HISTORY_KINDS)
_BUCKET_KEYS = ("counters", "due", "alerting", "events", "outbox", "lifetimes", "changes", "wakes")
_FAR = 1e300


class _Commit(msgspec.Struct, array_like=True):
    """What `commit.lua` takes for one series. A text that does not apply is empty."""

    name: str
    read: msgspec.Raw
    """The revision that was folded."""
    revision: str
    folded: int
    last: msgspec.Raw
    """How many bytes of the tail were folded, and the last slot of those."""
    fields: dict[str, str | msgspec.Raw]
    """Those that tell `append.lua` what new rows call for."""
    delay: float
    """The seconds until the next fold, or 0."""
    lifetime: msgspec.Raw
    wake: str
    alerts: msgspec.Raw
    changed: msgspec.Raw
    """The periods in which its pools' past has changed."""
    late: int
    tiers: list[tuple[list[msgspec.Raw | str], str]]
    """For each, the place and the bytes of each window to write, and the place before which windows go."""
    events: list[msgspec.Raw | str]
    """The time and the bytes of each."""


class Prepared(msgspec.Struct, frozen=True):
    """One series' part of a commit."""

    name: str
    arguments: tuple[bytes, bytes]
    unfinished: bool
    """Whether it needs another fold at once."""


class Committer:
    def __init__(
        self, connection: Connection, keys: Keys, is_member: Callable[[str], object], roles: Roles
    ) -> None:
        self._roles = roles
        self._is_member = is_member
        self._connection = connection
        self._keys = keys
        self._bucket_keys = [
            [keys.bucket(bucket, kind) for kind in _BUCKET_KEYS] for bucket in range(BUCKETS)
        ]
        # A revision must be new, not secret, and asking the system for each would give up the GIL.
        self._revisions = random.Random()

    def prepare(
        self, stored: Stored, before: SeriesState, folded: Folded, now: float, rest: float
    ) -> Prepared:
        """What to write. Sweepers leave an unfinished series to its writer for `rest` seconds."""
        name, has_history = folded.name, before.late or before.closed_before > -math.inf
        history = StoredHistory(self._connection, self._keys, name) if has_history else NOTHING
        state, windows = update_history(folded.state, folded.closed, folded.profile, history)
        more = folded.unfinished or is_behind(state, folded.profile)
        times = folded.rows.times
        state, memory = note_arrival(before, state, times, now), Memory.from_bytes(state.alerts)
        dumped, alerts, lifetime = dump_state(state), memory.alerts, Lifetime.of(state)
        size = size_of_first(stored.tail, folded.taken) if folded.unfinished else len(stored.tail)
        low, high, limit, delay = _next_fold(state, len(dumped), now)
        sparse, is_member = _sparse(state) if high < _FAR else "", self._is_member(name)
        note = b""
        if is_member and lifetime.end + state.width / 2 <= now and not delay:
            low, note = _for_pools(state, low)
        lasts = bool(alerts) and state.was_live and not self._roles.comes_and_goes(name)
        changed = _changed(stored, folded, windows, now) if is_member else []
        wake = memory.due(state.newest) + lifetime.delay
        commit = _Commit(
            name=name,
            read=as_text(stored.revision),
            revision=self._revisions.randbytes(8).hex(),
            folded=size,
            last=as_text(stored.tail[max(size - SLOT.itemsize, 0) : size]),
            fields={
                "low": repr(float(low)),
                "high": repr(float(high)),
                "limit": str(limit),
                "sparse": sparse,
                "note": as_text(note),
            },
            delay=float(rest if more else delay),
            lifetime=as_text(lifetime.to_bytes()),
            wake=repr(wake) if wake < math.inf else "",
            alerts=as_text(
                dump(Active(name, alerts, state.stale_at, outlasts_quiet=lasts)) if alerts else b""
            ),
            changed=as_text(msgspec.msgpack.encode(changed) if changed else b""),
            late=state.late - before.late,
            tiers=_tiers(windows, before.extent, state.extent),
            events=[part for own in folded.events for part in (repr(float(own.at)), as_text(dump(own)))],
        )
        return Prepared(name, (dumped, msgspec.msgpack.encode(commit)), more)

    def calls(self, prepared: Iterable[Prepared]) -> list[Call]:
        """One for each bucket."""
        by_bucket = defaultdict[int, list[Prepared]](list)
        for own in prepared:
            by_bucket[bucket_of(own.name)].append(own)
        calls = []
        for bucket, series in by_bucket.items():
            keys, arguments = (
                [*self._bucket_keys[bucket]],
                list[Argument]((FORMAT_VERSION, EVENTS_PER_BUCKET)),
            )
            for own in series:
                keys += self._keys.several(own.name, _SERIES_KEYS)
                arguments += own.arguments
            calls.append(Call(_COMMIT, keys, arguments))
        return calls


def _past(windows: Sequence[AnyWindow], now: float) -> list[AnyWindow]:
    """Those that a pool may have in its history, which takes none until a width after its end."""
    return [window for window in windows if now >= window.end + (window.end - window.start) / 2]


def _changed(stored: Stored, folded: Folded, written: Changes, now: float) -> list[Period]:
    """When the past windows start that a fold has given values; or all, if it upgraded the state."""
    if stored.state and not is_current(stored.state):
        return [(-math.inf, math.inf)]
    periods = list[Period]()
    if len(folded.rows) and (past := _past([*folded.closed, *folded.state.windows], now)):
        first, last = folded.rows.span()
        periods += [(own.start, own.end) for own in past if own.end > first and own.start <= last]
    if folded.records.scrapes is not None and folded.records.observations():
        # Readers see the requests of scrapes that are still waiting, and so must the pools.
        scraped, width = folded.records.observations().times, folded.profile.window
        start, end = down(float(scraped.min()), width), down(float(scraped.max()), width) + width
        periods += [(start, until)] if start < (until := min(end, down(now - width / 2, width))) else []
    if folded.state.unplaced:
        periods += [(place, place + folded.profile.window) for _, place, _ in written]
    return united(periods)


def _next_fold(state: SeriesState, size: int, now: float) -> tuple[float, float, int, float]:
    """What calls for the next fold: a time outside [low, high), so many bytes of tail, or so many seconds."""
    limit = TAIL_ROWS * SLOT.itemsize
    waiting_since = state.windows[0].waiting_since if state.windows else None
    if waiting_since is None and state.scraped and not state.scraped.has_stopped:
        reached = max(state.scraped.last, state.watermark)
        return live_start(reached, state.width), next_look(reached, state.width), limit, 0
    if not state.windows:
        return _FAR, _FAR, limit, 0
    if waiting_since is None:
        return state.live_start, min(next_look(state.watermark, state.width), state.windows[-1].end), limit, 0
    # A state that holds windows open is large, so it is rewritten less often the larger and older it gets.
    return -_FAR, _FAR, max(limit, size // 4), min(max(1.0, (now - waiting_since) / 8), 4.0)


def _for_pools(state: SeriesState, low: float) -> tuple[float, bytes]:
    """For a member whose pools may have taken its open windows already, and so must learn of any more values.

    Those for its newest window leave a note of that as they are appended. All others call for a fold.
    """
    if state.scraped or not state.windows:
        return _FAR, b""
    window = state.windows[-1]
    return max(low, window.start), msgspec.msgpack.encode([(window.start, window.end)])


def _sparse(state: SeriesState) -> str:
    """The bytes of tail under which a look needs no fold, the time between looks, and the window's end."""
    wanted = values_wanted(state)
    return f"{wanted * SLOT.itemsize} {state.width / LOOKS} {state.windows[-1].end}" if wanted else ""


def _tiers(windows: Changes, before: Extent, after: Extent) -> list[tuple[list[msgspec.Raw | str], str]]:
    if not windows and after == before:
        return []
    return list(zip(by_tier(windows), _drops(before, after), strict=True))


def _drops(before: Extent, after: Extent) -> Iterator[str]:
    """For each tier, the place before which its windows go, or "" if none do."""
    for tier, since in enumerate(after.since):
        if after.until[tier] < before.until[tier]:
            yield "inf"
        else:
            yield repr(since) if since > before.since[tier] else ""
