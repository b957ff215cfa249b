"""Judges each pool's windows once its members have delivered them, and keeps them as its history.

Processes that race do no harm: each step commits by compare-and-set, and can be done again.
"""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby

from quantband.alerts.memory import Event, Quiet
from quantband.alerts.pools import Pool, PoolKey, definition_of, judge_pool, judged_until, rules_of
from quantband.alerts.silence import grace
from quantband.alerts.watch import ended, judge_gone, judge_quiet, retire
from quantband.series.history.draft import place_of
from quantband.series.history.pooled import Period, PooledHistory, united
from quantband.series.ranges import joined
from quantband.series.tiers import OWN, down, up
from quantband.series.windows import LOOKS, live_start
from quantband.stats.errors import UnreadableState
from quantband.store.pools import PoolState, TierRewrite
from quantband.store.store import Store
from quantband.store.upkeep.ageing import Ageing
from quantband.store.upkeep.members import PoolMembers

log = logging.getLogger(__name__)

SETTLE_SECONDS = 3.0
"""How long a pool's members must leave its past alone before it is taken as complete."""
_KEEP_WITHIN = 30.0
"""Under a trickle of late values, the history is still made this often."""
_ROUND_SECONDS = 1.0
_IDLE_VISIT = 300.0


@dataclass(slots=True)
class _Visits:
    """When a pool is next looked at, and how long it has waited for its members. All in wall time."""

    due: float = -math.inf
    changed_at: float = -math.inf
    """When a member last changed its past."""
    unjudged: list[Period] = field(default_factory=list)
    """What has changed since the last visit."""
    unjudged_changed_at: float = -math.inf
    """When that last held a window that its rules wait for."""
    target: float = -math.inf
    waiting_since: float = math.inf
    """The windows before `target` have been over since then, but a partition or a backfill may lag."""
    is_ready: bool = False
    outdated_since: float = math.inf
    aged_at: float = -math.inf


class PoolJudge:
    """Not thread-safe. What it holds in memory only says how long it has waited."""

    def __init__(self, store: Store) -> None:
        self._store, self._ageing = store, Ageing(store)
        self._pools: Mapping[PoolKey, Pool] | None = None
        self._visits: dict[PoolKey, _Visits] = {}

    def run(self, now: float) -> bool:
        """Do some of what is ready at the wall time `now`. True if there is more to do at once."""
        # Changes come first, so that the pools of their members are listed by then.
        changes, pools = self._store.pools.changes(), self._store.roster.pools()
        if pools is not self._pools:
            self._remove_others(pools, now)
            self._pools, self._visits = pools, {key: self._visits.get(key) or _Visits() for key in pools}
        periods = defaultdict[PoolKey, list[Period]](list)
        for change in changes:
            for key in pools.keys() & self._store.roster.keys_of(change.member):
                periods[key] += change.periods
        noted = [
            self._note(key, read, united(periods[key]), now) for key, read in self._states(list(periods))
        ]
        if all(noted):
            self._store.pools.clear(changes)
        due = sorted((own.due, key) for key, own in self._visits.items() if own.due <= now)
        deadline = time.monotonic() + _ROUND_SECONDS
        for _, key in due:
            self._visits[key].due = now + self._visit(pools[key], now)
            if time.monotonic() > deadline:
                break
        return any(own.due <= now for own in self._visits.values())

    def _states(self, keys: list[PoolKey]) -> list[tuple[PoolKey, bytes]]:
        stored = self._store.pools.stored(keys)
        return [(key, stored.get(key, b"")) for key in keys]

    def _remove_others(self, pools: Mapping[PoolKey, Pool], now: float) -> None:
        """Those whose rule or last member is gone."""
        pooling = {
            "",
            *(
                rule.name
                for rule in self._store.options.rules.rules
                if rule.by is not None or rule.counts_requests
            ),
        }
        for key, read in self._states([key for key in self._store.pools.listed() if key not in pools]):
            try:
                state = PoolState.from_bytes(read)
                if key.rule in pooling:
                    events = ended(key.name, state.memory.alerts, now, "gone") + _end_newcomers(state, now)
                else:
                    events = retire(key.name, state.memory, state.judged_before)
            except UnreadableState as error:
                log.error("the pool %s has gone, and its state cannot be read: %s", key.name, error)
            else:
                self._store.pools.commit(key, read, None, events)

    def _note(self, key: PoolKey, read: bytes, periods: list[Period], now: float) -> bool:
        """Write down what members have changed. False if another process got in between."""
        visits = self._visits[key]
        visits.due, visits.changed_at = min(visits.due, now), now
        try:
            state = PoolState.from_bytes(read)
        except UnreadableState:
            return True
        visits.unjudged += periods
        state.history.outdate(periods)
        return self._store.pools.commit(key, read, state)

    def _visit(self, pool: Pool, now: float) -> float:
        """One bounded step. Returns the seconds until the next."""
        store, members = self._store, PoolMembers(self._store, pool, now)
        ((_, read),) = self._states([pool.key])
        try:
            state = PoolState.from_bytes(read)
            before, target = (
                state.progress(),
                judged_until(pool, members.watermark, now, members.profile.window),
            )
            events = self._judge(pool, members, state, target, now)
            if state.judged_before >= target:
                events += self._hear(pool, members, state, now)
            rewrites = self._keep(pool, members, state.history, now)
        except UnreadableState as error:
            log.error("cannot judge the pool %s: %s", pool.name, error)
            return _IDLE_VISIT
        if events or state.progress() != before:
            store.pools.commit(pool.key, read, state, events, rewrites)
        if state.judged_before < target or any(state.history.outdated):
            self._age_meanwhile(pool, members, state, now)
            return 0.0 if state.progress() != before else 1e-3
        soon = self._ageing.run(members, state.judged_before, now) if not pool.key.rule else None
        wait = _IDLE_VISIT if soon is None else soon
        if (due := state.memory.due(members.newest) + members.delay) < now + wait:
            wait = min(wait, max(due - store.hearing.heard().until, 1.0))
        if all(own.has_stopped for own in members.live.values()):
            return wait
        step = members.profile.window / LOOKS
        return min(down(now, step) + step - now, wait)

    def _age_meanwhile(self, pool: Pool, members: PoolMembers, state: PoolState, now: float) -> None:
        """A long backfill never lets its pool catch up, and would hold every member whole until its end."""
        visits = self._visits[pool.key]
        if not pool.key.rule and now >= visits.aged_at + SETTLE_SECONDS:
            reached = min(
                state.judged_before, *(own[0][0] for own in state.history.outdated if own), math.inf
            )
            visits.aged_at = now
            self._ageing.run(members, reached, now)

    def _hear(self, pool: Pool, members: PoolMembers, state: PoolState, now: float) -> list[Event]:
        """Judge by the clock a pool that has no window left to judge."""
        memory, delay, width = state.memory, members.delay, members.profile.window
        events = _end_newcomers(state, now) if all(own.has_stopped for own in members.live.values()) else []
        state.was_live = delay < math.inf
        if not members.live and (memory.wakes or memory.alerts):
            return events + judge_gone(pool.name, rules_of(self._store.options.rules, pool), memory, now)
        if memory.due(members.newest) + delay > now:
            return events
        heard, newest = self._store.hearing.heard(), members.last_value()
        open_from = min(state.judged_before, down(newest, width))
        quiet = Quiet(newest, heard.until - delay, heard.since(grace(width)), open_from)
        return events + judge_quiet(pool.name, rules_of(self._store.options.rules, pool), memory, quiet)

    def _judge(
        self, pool: Pool, members: PoolMembers, state: PoolState, target: float, now: float
    ) -> list[Event]:
        store, visits, width = self._store, self._visits[pool.key], members.profile.window
        if not self._is_ready(visits, state.judged_before, target, now):
            return []
        start, end = members.first_stretch(OWN, state.judged_before, visits.target)
        if rules_of(store.options.rules, pool):
            histories = members.within(start, end) if start < end else []
            born = {own.name: own.holding.oldest for own in histories}
            windows = members.windows(histories, OWN, start, end)
            events = judge_pool(pool, store.options.rules, state, windows, born, store.quota.admitted())
            if any(windows.values()):
                last = max(window.end for own in windows.values() for window in own)
                state.stale_at = last + 3 * width + store.options.wait_limits.seconds
        else:
            end, events = visits.target, retire(pool.name, state.memory, state.judged_before)
            state.memory.rules, state.memory.wakes, state.newcomers = {}, [], {}
        state.judged_before = end
        return events

    def _is_ready(self, visits: _Visits, judged_before: float, target: float, now: float) -> bool:
        """Whether the windows before `visits.target` can be judged."""
        if any(start < target and end > judged_before for start, end in visits.unjudged):
            visits.unjudged_changed_at = now
        visits.unjudged = []
        if visits.target <= judged_before:
            visits.target, visits.waiting_since, visits.is_ready = target, now, False
        if visits.target > judged_before and not visits.is_ready:
            is_settled = now - visits.unjudged_changed_at >= SETTLE_SECONDS
            visits.is_ready = (
                is_settled and self._store.expiry.heard_until(now) >= visits.waiting_since
            ) or (now - visits.waiting_since >= max(self._store.options.wait_limits.seconds, SETTLE_SECONDS))
        return visits.is_ready

    def _keep(
        self, pool: Pool, members: PoolMembers, history: PooledHistory, now: float
    ) -> list[TierRewrite]:
        """Make the first outdated stretch of each tier."""
        visits, profile, rules = self._visits[pool.key], members.profile, self._store.options.rules
        history.define(definition_of(rules, pool.key))
        if (reached := min(members.watermark, now)) > -math.inf:
            history.extend(live_start(reached, profile.window), members.oldest, members.newest, profile)
        visits.outdated_since = min(visits.outdated_since, now) if any(history.outdated) else math.inf
        if now - visits.changed_at < SETTLE_SECONDS and now - visits.outdated_since < _KEEP_WITHIN:
            return []
        rewrites = [_rewrite(members, history, tier) for tier, own in enumerate(history.outdated) if own]
        visits.outdated_since = visits.outdated_since if any(history.outdated) else math.inf
        return rewrites


def _end_newcomers(state: PoolState, now: float) -> list[Event]:
    alerts, state.newcomers = [(name, own.alert) for name, own in state.newcomers.items() if own.alert], {}
    return [event for name, alert in alerts for event in ended(name, [alert], now, "gone")]


def _rewrite(members: PoolMembers, history: PooledHistory, tier: int) -> TierRewrite:
    period, width = history.outdated[tier][0], members.width(tier)
    start, end = members.first_stretch(tier, *period)
    histories = members.within(start, end) if start < end else []
    # Where a member no longer has a tier, nor can the pool.
    lacking = (
        own.holding for own in histories if own.holding.extent.since[tier] > own.holding.oldest - width
    )
    since = max(
        (min(up(own.extent.since[tier], width), down(own.newest, width) + width) for own in lacking),
        default=-math.inf,
    )
    found = members.windows(histories, tier, max(start, since), end) if max(start, since) < end else {}
    windows = sorted((window for name in sorted(found) for window in found[name]), key=lambda own: own.start)
    history.made(tier, end, since if since > start else -math.inf)
    places = groupby(windows, lambda window: place_of(tier, window.start))
    return TierRewrite(
        tier, (period[0], end), {place: joined(list(own)).to_compact() for place, own in places}
    )
