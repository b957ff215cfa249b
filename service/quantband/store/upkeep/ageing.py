"""Members that send no more. They stop, and so cost little; and they end as their pool leaves them behind.

A member ages by the wall clock, or by its pool's event time if that is further on. So a backfill of a month
leaves what a month of running would have.
"""

from quantband.fold.closing import STOP_WINDOWS
from quantband.store.store import Store
from quantband.store.upkeep.members import PoolMembers

QUIET_SECONDS = 15.0
"""A member that was written to so lately may be part of a backfill that is still going on."""
_STOP_SECONDS = 600.0, 2700.0
"""The bounds on `STOP_WINDOWS`, on the wall clock."""
_MOST_STOPPED = 200_000
"""Stopped series have no place under the limits. Past this many they end at once."""
_AT_ONCE = 200


class Ageing:
    """Not thread-safe. What it holds in memory only spares repeats."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._released: set[str] = set()

    def run(self, members: PoolMembers, reached: float, now: float) -> float | None:
        """Age the members of a pool whose history and rules have `reached` an event time.

        Returns the seconds after which there will be more to do, if that is known.
        """
        store, width = self._store, members.profile.window
        ages_too = store.options.rules.roles.comes_and_goes
        live = {name: own for name, own in members.live.items() if not own.is_behind and ages_too(name)}
        self._settle_places({name: own.has_stopped for name, own in live.items()})
        self._released -= members.ended.keys() - members.live.keys()
        store.expiry.lapse(
            {name: reached - own.newest for name, own in members.ended.items() if ages_too(name)}, now
        )
        ages, idle = {name: reached - own.end for name, own in live.items()}, store.options.idle_expiry
        if any(own.has_stopped for own in live.values()) and self._is_crowded():
            ending = [name for name, own in live.items() if own.has_stopped]
        else:
            ending = [name for name in live if idle and ages[name] >= idle]
        resting = [name for name, own in live.items() if not own.has_stopped and own.end + width <= now]
        if not (ending or resting):
            return None
        heard, written = store.expiry.heard_until(now), store.roster.written([*{*ending, *resting}])
        wait = min(max(STOP_WINDOWS * width, _STOP_SECONDS[0]), _STOP_SECONDS[1])
        left = {name for name in written if name in ending or ages[name] >= STOP_WINDOWS * width}
        ripe = [
            name for name, at in written.items() if heard - at >= (QUIET_SECONDS if name in left else wait)
        ]
        chosen = ripe[:_AT_ONCE]
        if ended := {name: written[name] for name in chosen if name in ending}:
            store.expiry.end(ended, now, ages)
        if stopped := {name: written[name] for name in chosen if name not in ended}:
            store.expiry.stop(stopped, now)
            store.state_writer.fold(list(stopped))
        return 0.0 if chosen else QUIET_SECONDS / 3 if left else None

    def _settle_places(self, has_stopped: dict[str, bool]) -> None:
        """A member that has stopped gives up its place under the limits, and takes one when it comes back."""
        if stopped := [name for name, own in has_stopped.items() if own and name not in self._released]:
            self._store.quota.release(stopped, are_gone=False)
        if back := [name for name, own in has_stopped.items() if not own and name in self._released]:
            self._store.quota.register(back)
        self._released.update(stopped)
        self._released.difference_update(back)

    def _is_crowded(self) -> bool:
        return len(self._store.catalog.names()) > self._store.options.limits.total + _MOST_STOPPED
