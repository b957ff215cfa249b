"""The one place where a name or a selector becomes data."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from quantband.query.limits import QueryLimits
from quantband.query.selection import NotFound, Selection
from quantband.series.history.ended import Ended
from quantband.series.name import canonical
from quantband.series.selector import Selector
from quantband.series.view import SeriesView
from quantband.store.history import Member
from quantband.store.store import Store

_LISTED = "GET /series lists those that exist"


@dataclass(frozen=True, slots=True)
class Queries:
    """Thread-safe. Where every question starts."""

    store: Store
    limits: QueryLimits
    clock: Callable[[], float]

    def select(self, series: str | None = None, match: str | None = None) -> Selection:
        """A series by its name as typed, or those that a selector matches, ended or not. Raises NotFound."""
        if series is not None and match is None:
            name = canonical(series)
            found = self._load(name, [name], self.store.catalog.ended_among([name]))
        elif match is not None and series is None:
            matches = Selector.parse(match).matches
            ended = {name: record for name, record in self.store.catalog.ended().items() if matches(name)}
            found = self._load(match, list(filter(matches, self.store.catalog.names())), ended)
        else:
            raise ValueError("give either a series or a selector to match")
        if not found.views and not found.ended:
            raise NotFound(f"no series matches {match[:300]}; {_LISTED}") if match else no_series(found.name)
        return found

    def named(self, *series: str) -> Selection:
        """Live series, in the order given. Raises NotFound for the first that is missing."""
        found = self._load("the selection", list(map(canonical, series)), {})
        present = {view.name for view in found.views}
        for name in map(canonical, series):
            if name not in present:
                raise no_series(name)
        return found

    def find(self, series: str) -> SeriesView | None:
        """A live series, in one small read if it has not changed."""
        return self.store.reader.view(canonical(series))

    def pool(self, views: Iterable[SeriesView], name: str = "the selection") -> Selection:
        """Of series that are read already."""
        return Selection(self.store, self.limits, self.clock(), name, list(views))

    def _load(self, name: str, live: list[str], ended: Mapping[str, Ended]) -> Selection:
        self.limits.check_series(len(live))
        views, now = list(self.store.reader.views(live).values()), self.clock()
        kept = [Member.ended(own, ended[own], now) for own in sorted(ended) if now < ended[own].gone_at]
        return Selection(self.store, self.limits, now, name, views, kept)


def no_series(name: str) -> NotFound:
    return NotFound(f"there is no series {name[:300]}; {_LISTED}")
