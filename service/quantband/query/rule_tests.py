"""What the alert rules make of the newest values of a series or a pool. This only reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from quantband.alerts.memory import Memory
from quantband.alerts.pools import Pool, PoolKey, rules_of
from quantband.alerts.report import current_tests, tests_of
from quantband.alerts.rules import Rules, RuleSet, SilenceRule
from quantband.alerts.silence import SilenceMemory
from quantband.query.objectives import objectives_in, with_budgets
from quantband.query.queries import Queries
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


def usual_rate(rules: Rules, memory: Memory) -> float:
    """The values a second that a rule on silence has learnt, or 0."""
    for rule in rules:
        if isinstance(rule, SilenceRule) and rule.name in memory.rules:
            own = memory.read(rule.name, SilenceMemory)
            return own.usual / own.width if own.width else 0.0
    return 0.0


def current_tests_of(selection: Selection) -> list[dict[str, Any]]:
    """A pool's are of the last window that they judged."""
    store, rules, named = selection.store, selection.store.options.rules, selection.members.pool
    tests, pools = list[dict[str, Any]](), [named] if named else []
    # An objective's pool is often hidden behind a default pool, or a series, of the same name.
    if objectives := objectives_in(rules.rules):
        every, keys = store.roster.pools(), (PoolKey(selection.name, rule.name) for rule in objectives)
        pools += [every[key] for key in keys if key in every and not (named and key == named.key)]
    if named is None:
        own = rules.matching(selection.name)
        tests = with_budgets(current_tests(selection.views[0], own), own, selection)
    stored = store.pools.stored(pool.key for pool in pools) if pools else {}
    for pool in pools:
        watching = PoolRules.of(rules, pool, stored.get(pool.key, b""))
        if found := watching.tests(watching.last):
            whole = (
                selection
                if pool is named
                else Queries(store, selection.limits, lambda: selection.now).of_pool(pool)
            )
            tests += with_budgets(found, watching.rules, whole)
    return tests
