"""A page of rows, whose cost is bounded however many series they have."""

import math
import threading
from collections.abc import Mapping, Sequence

from quantband.api.overview.fleet import Fleet, Group
from quantband.api.overview.rows import figures_of, row, without_figures
from quantband.api.overview.states import Body

PAGE = 25
READ_FOR_A_PAGE = 500
"""Once a request has read so many series for its large rows, the others wait for their turn."""
_SMALL_ROW = READ_FOR_A_PAGE // PAGE
_KEPT_SECONDS = 60.0


class Table:
    """Thread-safe. A row is read whole or not at all, so large ones take turns from refresh to refresh."""

    def __init__(self) -> None:
        self._kept: dict[int, Body] = {}
        self._lock = threading.Lock()

    def page(self, fleet: Fleet, keys: Sequence[str], names: Mapping[str, list[str]], page: int) -> Body:
        """Of the groups of `names`, in the order of `keys` but alerts first. Past the end is the last."""
        key_of = {name: key for key, own in names.items() for name in own} if fleet.raised else {}
        touched = ({key_of.get(name) for name in fleet.members_of(raised)} for raised in fleet.raised)
        first = (own.pop() for own in touched if len(own) == 1)
        keys = list(dict.fromkeys([*(key for key in first if key is not None), *keys]))
        pages = max(math.ceil(len(keys) / PAGE), 1)
        page = min(page, pages)
        shown = keys[(page - 1) * PAGE : page * PAGE]
        found = self.rows(fleet, [names[key] for key in shown])
        rows = [{"key": key} | own for key, own in zip(shown, found, strict=True)]
        return {"now": fleet.now, "groups": len(keys), "page": page, "pages": pages, "rows": rows}

    def rows(self, fleet: Fleet, names: Sequence[Sequence[str]]) -> list[Body]:
        groups = fleet.groups(names)
        ids = [hash(tuple(own)) for own in names]
        with self._lock:
            self._kept = {
                key: own for key, own in self._kept.items() if fleet.now - own["at"] < _KEPT_SECONDS
            }
            kept = [self._kept.get(key) for key in ids]
        # Those that have waited longest come first.
        spent, figures = 0, dict[int, Body]()
        for at in sorted(range(len(groups)), key=lambda at: (kept[at] or {"at": -math.inf})["at"]):
            size = _cost(groups[at])
            if size > _SMALL_ROW and spent >= READ_FOR_A_PAGE:
                figures[at] = kept[at] or without_figures("Its numbers come with one of the next refreshes.")
                continue
            figures[at] = figures_of(fleet, groups[at]) | {"at": fleet.now}
            if size > _SMALL_ROW:
                spent += size
                with self._lock:
                    self._kept[ids[at]] = figures[at]
        return [row(fleet, group, figures[at]) for at, group in enumerate(groups)]


def _cost(group: Group) -> int:
    """A row that is over the limit is refused before any of it is read."""
    size = len(group.members.current)
    return size if size <= group.members.limits.series else 0
