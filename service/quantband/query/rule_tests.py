"""What the alert rules make of the newest values of a series or a pool. This only reads."""

from typing import Any

from quantband.alerts.pools import rules_of
from quantband.alerts.report import current_tests, tests_of
from quantband.query.selection import Selection
from quantband.series.windows import WindowCurve
from quantband.store.pools import PoolState


def current_tests_of(selection: Selection) -> list[dict[str, Any]]:
    """A pool's are of the last window that they judged, which leaves out the members that are warming up."""
    store, pool = selection.store, selection.members.pool
    if pool is None:
        return current_tests(selection.views[0], store.options.rules.matching(selection.name))
    state = PoolState.from_bytes(store.pools.stored([pool.key]).get(pool.key, b""))
    if not state.last:
        return []
    return tests_of(rules_of(store.options.rules, pool), state.memory, WindowCurve.from_bytes(state.last))
