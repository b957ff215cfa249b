"""Judges each pool's windows once its members have delivered them. Processes that race do no harm."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from quantband.alerts.pools import Pool, judge_pool, pools_of
from quantband.alerts.watch import retire
from quantband.series.windows import WindowCurve, live_start
from quantband.stats.errors import UnreadableState
from quantband.store.pools import PoolKey, PoolState
from quantband.store.store import Store

log = logging.getLogger(__name__)

SETTLE_SECONDS = 3.0
"""How long a pool's members, and how far the ones that are behind have got, must stay the same."""
_WINDOWS_AT_ONCE = 5000
_MEMBERS_AT_ONCE = 200


@dataclass(slots=True)
class _Wait:
    """A pool's windows before `target` are over, but a slow partition or a backfill may still add to them."""

    target: float
    since: float
    behind: object = None
    still_since: float = 0.0
    ready: bool = False


class PoolJudge:
    """Not thread-safe. What it holds in memory only says how long it has waited."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._waits: dict[PoolKey, _Wait] = {}

    def run(self, now: float) -> bool:
        """Judge what is ready at the wall time `now`. True if there is more to do at once."""
        store, rules = self._store, self._store.options.rules
        names = store.catalog.names() if any(rule.by is not None for rule in rules.rules) else ()
        pools, stored = (
            {(pool.name, pool.rule.name): pool for pool in pools_of(rules, names)},
            store.pools.stored(),
        )
        self._waits = {key: wait for key, wait in self._waits.items() if key in pools}
        more = False
        for key in sorted(pools.keys() | stored.keys()):
            read = stored.get(key, b"")
            try:
                if key in pools:
                    more |= self._advance(pools[key], read, now)
                else:
                    state = PoolState.from_bytes(read)
                    store.pools.commit(
                        key, read, None, list(retire(key[0], state.memory, state.judged_before))
                    )
            except UnreadableState as error:
                log.error("the rule %s cannot judge the pool %s: %s", key[1], key[0], error)
        return more

    def _advance(self, pool: Pool, read: bytes, now: float) -> bool:
        store, key, state = self._store, (pool.name, pool.rule.name), PoolState.from_bytes(read)
        width, reached = (
            store.options.profiles(pool.members[0]).window,
            store.reader.live_starts(pool.members),
        )
        # A member with a fast clock must not close the others' windows.
        target = min(max(reached, default=-math.inf), live_start(now, width))
        if target <= state.judged_before or not self._is_ready(key, reached, target, width, now):
            return False
        first = store.history.first_start(pool.members, state.judged_before)
        end = min(self._waits[key].target, first + width * max(_WINDOWS_AT_ONCE // len(pool.members), 1))
        windows = dict[str, list[WindowCurve]]()
        for at in range(0, len(pool.members), _MEMBERS_AT_ONCE):
            views = store.reader.readable_views(pool.members[at : at + _MEMBERS_AT_ONCE])
            found = store.history.by_series(views, state.judged_before, end, limit=None)
            windows |= {
                name: [w for w in own if w.start >= state.judged_before] for name, own in found.items()
            }
        events, last = judge_pool(pool, state.memory, windows, store.quota.admitted())
        state.judged_before = end
        if last:
            state.last, state.stale_at = (
                last.to_bytes(),
                last.end + 3 * width + store.options.wait_limits.seconds,
            )
        store.pools.commit(key, read, state, events)
        if end == self._waits[key].target:
            del self._waits[key]
        return key in self._waits

    def _is_ready(
        self, key: PoolKey, reached: Sequence[float], target: float, width: float, now: float
    ) -> bool:
        wait = self._waits.setdefault(key, _Wait(target, now))
        behind = len(reached), [start for start in reached if start < wait.target - 2 * width]
        if behind != wait.behind:
            wait.behind, wait.still_since = behind, now
        if not wait.ready:
            partitions = self._store.positions.progress().values()
            settled = now - wait.still_since >= SETTLE_SECONDS and all(
                p.caught_up_at >= wait.since for p in partitions
            )
            wait.ready = settled or now - wait.since >= max(
                self._store.options.wait_limits.seconds, SETTLE_SECONDS
            )
        return wait.ready
