"""What the alert rules make of the newest values of a series or a pool. This only reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from quantband.alerts.pools import Pool, rules_of
from quantband.alerts.report import current_tests, tests_of
from quantband.alerts.rules import Rules, RuleSet
from quantband.query.selection import Selection
from quantband.series.windows import WindowCurve
from quantband.store.pools import PoolState


@dataclass(frozen=True)
class PoolRules:
    """The rules that watch a pool, with what they remember."""

    rules: Rules
    state: PoolState

    @classmethod
    def of(cls, rules: RuleSet, pool: Pool, stored: bytes) -> Self:
        """Raises UnreadableState."""
        return cls(rules_of(rules, pool), PoolState.from_bytes(stored))

    @cached_property
    def last(self) -> WindowCurve | None:
        """The newest window that they judged, which leaves out the members that were warming up."""
        return WindowCurve.from_bytes(self.state.last) if self.state.last else None

    def tests(self, window: WindowCurve | None) -> list[dict[str, Any]]:
        """Each live rule's test of some values, as if they were the pool's next."""
        return tests_of(self.rules, self.state.memory, window) if window and self.state.last else []


def current_tests_of(selection: Selection) -> list[dict[str, Any]]:
    """A pool's are of the last window that they judged."""
    store, pool = selection.store, selection.members.pool
    if pool is None:
        return current_tests(selection.views[0], store.options.rules.matching(selection.name))
    own = PoolRules.of(store.options.rules, pool, store.pools.stored([pool.key]).get(pool.key, b""))
    return own.tests(own.last)
