"""The rows of a split over a range that the reader chose, in place of the current window."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from quantband.alerts.pools import PoolKey
from quantband.api.overview.fleet import Fleet
from quantband.api.overview.incidents import Incident
from quantband.api.overview.requests import is_failing
from quantband.api.overview.rows import quantiles_of
from quantband.api.overview.states import WORST_FIRST, Body, alerts_now, worst
from quantband.api.overview.table import PAGE
from quantband.query.failures import failures_of
from quantband.query.parameters import Period
from quantband.query.selection import Selection


def split_over(
    fleet: Fleet, selection: Selection, by: str, period: Period, incidents: Sequence[Incident], page: int
) -> Body:
    """A page: those that had alerts first, then the most failing, then the slowest. Raises TooLarge."""
    start, end = selection.bounds(period)
    during = [own for own in incidents if own.overlaps(start, end)]
    rows = [
        _row(fleet, own, period, during, end) | {"key": labels.get(by, "")}
        for labels, own in selection.split([by], period)
    ]
    rows.sort(key=_rank)
    pages = max(math.ceil(len(rows) / PAGE), 1)
    page = min(page, pages)
    shown = rows[(page - 1) * PAGE : page * PAGE]
    return {
        "now": fleet.now,
        "groups": len(rows),
        "page": page,
        "pages": pages,
        "rows": shown,
        "ranged": True,
    }


def _rank(row: Mapping[str, Any]) -> tuple[int, float, float]:
    failed = row["failures"]["lower"] if row["failures"] else 0.0
    return (
        WORST_FIRST.index(row["word"]),
        -round(failed, 2),
        -sum(q["estimate"] or 0 for q in row["quantiles"]),
    )


def _row(fleet: Fleet, own: Selection, period: Period, incidents: Sequence[Incident], end: float) -> Body:
    names, reading = own.members.live.keys() | own.members.ended.keys(), own.read(period)
    failures, whole = failures_of(own, reading), reading.whole

    def is_own(name: str, pool: PoolKey | None) -> bool:
        return pool in fleet.pools and names.issuperset(fleet.pools[pool].members) if pool else name in names

    fired = [one for one in incidents if is_own(one.name, one.pool)]
    pools = {one.pool for one in incidents if one.pool and one.overlaps(whole.start, whole.end)}
    in_pool = any(not names.isdisjoint(fleet.pools[key].members) for key in pools)
    raised = [one for one in fleet.raised if end >= own.newest and is_own(one.name, one.pool)]
    alerts = alerts_now(fleet, raised)
    word = "Fired" if fired else "Pool fired" if in_pool else "None fired"
    return {
        "word": worst([word, *(alert["word"] for alert in alerts)]),
        "count": len(names),
        "series": next(iter(names)) if len(names) == 1 else None,
        "firing": 0,
        "alerts": alerts[:1],
        "fired": fired[-1].body(fleet)["change"] if fired and not alerts else None,
        "unit": own.unit(),
        "quantiles": quantiles_of(reading.curve),
        "failures": failures and failures.body(),
        "failing": is_failing(whole, ()),
        "all_failed": not whole.traffic.has_successes,
        "rate": whole.requests / max(min(whole.end, own.newest) - whole.start, 1.0),
    }
