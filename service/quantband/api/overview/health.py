"""How ingestion is going. Quiet alerts mean nothing unless values are coming in."""

from collections.abc import Mapping
from typing import Any

from quantband.api.context import Context


def health(service: Context) -> dict[str, Any]:
    """`worker` is None when the workers are other processes."""
    store, worker = service.store, service.worker
    totals = store.catalog.totals()
    return {
        "observations": totals["observations"],
        "rejected": _by_label(totals, "rejected:"),
        "late": totals["late"],
        "gap": totals["gap"],
        "limit": store.options.limits.total,
        "evicting": store.connection.evicting_policy(),
        "worker": worker and {"problem": worker.problem, "lag": sum(worker.lag.values())},
    }


def _by_label(totals: Mapping[str, int], kind: str) -> dict[str, int]:
    return {
        name.removeprefix(kind): count for name, count in totals.items() if name.startswith(kind) and count
    }
