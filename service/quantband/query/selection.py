"""Some series, and what they hold over a window or a range."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

from quantband.query.limits import QueryLimits
from quantband.query.members import Members
from quantband.query.parameters import Period, Range
from quantband.series.name import parse_name
from quantband.series.ranges import joined, overlapping
from quantband.series.report import Span, iso_time
from quantband.series.tiers import DAY, HOUR
from quantband.series.view import Reading, SeriesView
from quantband.series.windows import WindowCurve
from quantband.spelling.durations import format_duration
from quantband.spelling.notices import warn
from quantband.spelling.quantities import Amount
from quantband.spelling.units import SECONDS
from quantband.stats.arrays import Floats, as_levels
from quantband.stats.inference.panel import METRIC
from quantband.store.history import Member
from quantband.store.store import Store

Windows = Mapping[str, Sequence[WindowCurve]]
"""By the name of their series."""


class NotFound(LookupError):
    """There is no such series, or it has nothing of what was asked for."""


@dataclass(frozen=True, slots=True)
class Selection:
    """One series, a pool, or the series that a selector matches. Take one from `Queries`."""

    name: str
    members: Members
    fetched: Windows | None = None
    """The members' windows, if `split` or `each` has read them already."""

    @property
    def store(self) -> Store:
        return self.members.store

    @property
    def limits(self) -> QueryLimits:
        return self.members.limits

    @property
    def now(self) -> float:
        return self.members.now

    @property
    def views(self) -> Sequence[SeriesView]:
        """The members that have not ended; or, if those are over the limit, the ones that are current."""
        live = list(self.members.live)
        return self.members.views(live if len(live) <= self.limits.series else self.members.current)

    def live(self) -> Sequence[SeriesView]:
        """`views`, or NotFound if every member has ended."""
        self._check_live()
        return self.views

    def _check_live(self) -> None:
        if not self.members.front:
            raise NotFound(
                f"{self.name[:300]} has ended, with its newest value at {iso_time(self.newest)}; "
                "its history is kept, so give a range, such as last=7d",
            )

    @property
    def stale(self) -> bool:
        return all(self.now >= view.stale_at for view in self.members.front)

    @property
    def newest(self) -> float:
        ended = (own.newest for own in self.members.ended.values())
        return max([*(view.state.newest for view in self.members.front), *ended], default=self.now)

    @property
    def width(self) -> float:
        """That of the members' new windows. Old ones may be wider."""
        widths = [view.state.width for view in self.members.front]
        return max(widths or [own.width for own in self.members.ended.values()])

    def levels(self, asked: Floats | None) -> Floats:
        """Those asked for, or else those of the first member."""
        if asked is not None:
            return asked
        if self.members.front:
            return self.members.front[0].live[-1].curve.levels
        return as_levels(self.store.options.profiles(self._names[0]).levels)

    def check_answer(self, levels: Floats | None, fields: Sized, curves: int = 1) -> None:
        """For an answer that has some curves at these levels or else at their own, with `fields` at each."""
        profiles = self.store.options.profiles
        most = max(len(profiles(name).levels) for name in self._names) if levels is None else len(levels)
        self.limits.check_answer(curves * most, fields)

    @property
    def _names(self) -> list[str]:
        """The members, of which a few stand for the many of a pool."""
        names = [*self.members.live, *self.members.ended]
        return [view.name for view in self.members.front] or names[:1] if self.members.pool else names

    def unit(self) -> str | None:
        """That of every member, if they all have the same."""
        units = set(map(self.store.units.of, self._names))
        if len(known := sorted(filter(None, units))) > 1:
            warn(f"The series are in {' and '.join(known)}, and their values were pooled as they are.")
        return units.pop() if len(units) == 1 else None

    def in_unit(self, amounts: Sequence[Amount]) -> list[float]:
        """Limits as numbers for these series. Raises ValueError if a duration has no one meaning for them."""
        if not any(amount.is_seconds for amount in amounts):
            return [amount.number for amount in amounts]
        units = {self.store.units.of(name): name for name in self._names}
        if None in units:
            warn(
                f"{units[None][:300]} has no unit, so it was taken to be in milliseconds. "
                "If it is not, set unit in its profile."
            )
        unit, *others = sorted({unit or "ms" for unit in units})
        if others or unit not in SECONDS:
            raise ValueError(
                f"a duration needs series in one unit of time, but the values are in "
                f"{' and '.join([unit, *others])}; give a plain number, or choose other series"
            )
        return [amount.in_unit(unit) for amount in amounts]

    def by_series(self, within: Range, step: float = math.inf, by: Sequence[str] | None = None) -> Windows:
        """`between`, for a range. Warns if the windows are not of the range asked for."""
        if self.fetched is not None:
            return self.fetched
        start, end = self.bounds(within)
        found = self.between(start, end, step, by)
        if windows := [window for own in found.values() for window in own]:
            first, last = min(window.start for window in windows), max(window.end for window in windows)
            self.warn_of_edges(start, end, first, last)
        return found

    def bounds(self, within: Range) -> tuple[float, float]:
        if (bounds := within.bounds(self.now, self.newest)) != within.bounds(self.now):
            warn(
                f"{self.name[:300]} has nothing that recent, so last counts back from its newest value, "
                f"at {iso_time(self.newest)}."
            )
        return bounds

    def between(self, start: float, end: float, step: float, by: Sequence[str] | None = None) -> Windows:
        """Each member's kept windows that overlap [start, end): the coarsest that make up steps of `step`.

        An infinite step takes any, and 0 the finest. With `by`, a pool's may stand for its members': see
        `Members.histories`.
        """
        return self._read(self.members.histories(start, end, by), start, end, step)

    def own_windows(self, start: float, end: float = math.inf) -> Windows:
        """`between`, of the live members' own windows alone: never hours or days."""
        return self._read([Member.live(view).without_roll_ups() for view in self.views], start, end, 0)

    def _read(self, members: Sequence[Member], start: float, end: float, step: float) -> Windows:
        self.limits.check_windows(self.store.history.count(members, start, end, step))
        return self.store.history.read(members, start, end, step)

    def affordable(self, start: float, end: float, step: float, by: Sequence[str] | None = None) -> float:
        """The step, or else whole hours or days if that keeps the read within the limit on windows."""
        members, limit = self.members.histories(start, end, by), self.limits.windows
        for longer in (step, *(width * max(math.ceil(step / width), 1) for width in (HOUR, DAY))):
            if self.store.history.count(members, start, end, longer) <= limit:
                if longer != step:
                    warn(
                        f"The range has over {limit:,} windows, so it was read in steps of "
                        f"{format_duration(longer)}. For shorter ones, shorten it or match fewer series."
                    )
                return longer
        return step

    def windows(self, within: Range, step: float = math.inf) -> list[WindowCurve]:
        """The kept windows of all the members together, in no order. There may be none."""
        return [window for own in self.by_series(within, step, ()).values() for window in own]

    def split(
        self, by: Sequence[str], within: Range | None, step: float = math.inf
    ) -> list[tuple[dict[str, str], Self]]:
        """A pool for each set of values of some labels, in their order.

        With a range, one read within the limit on windows serves all, and pools with nothing in it are left
        out. They can then be read over that range alone.
        """
        found = None if within is None else self.by_series(within, step, by)
        groups = grouped([view.name for view in self.live()] if within is None else self._in(within), by)
        known, read = {key for labels in groups for key, _ in labels}, grouped(found or (), by)
        for key in by:
            if key not in known:
                warn(f"No series that matches has the label {key[:60]!r}, so it splits nothing.")
        pools = []
        for shared, names in sorted(groups.items()):
            own = None if found is None else {name: found[name] for name in read.get(shared, ())}
            if own is None or any(own.values()):
                pools.append((dict(shared), replace(self, members=self.members.only(names), fetched=own)))
        self.limits.check_series(len(pools))
        return pools

    def pools(
        self, by: Sequence[str], period: Period, levels: Floats | None, fields: Sized
    ) -> list[tuple[dict[str, str], Self]]:
        """`split`, for an answer with a curve of each over a period. Raises NotFound if there are none."""
        names = self._in(period) if period.given else [view.name for view in self.views]
        self.check_answer(levels, fields, len(grouped(names, by)))
        if not (pools := self.split(by, period if period.given else None)):
            raise self.nothing_kept()
        return pools

    def _in(self, within: Range) -> list[str]:
        live, ended = self.members.names_in(*self.bounds(within))
        return list(dict.fromkeys(live + ended))

    def singles(self, period: Period) -> list[Self]:
        """Each live member by itself; or, if those are over the limit, each that has values in a period."""
        self._check_live()
        names = list(self.members.live)
        if len(names) > self.limits.series:
            names = self.members.names_in(*self.bounds(period))[0] if period.given else self.members.current
        views = self.members.views(names)
        return [replace(self, name=view.name, members=self.members.only([view.name])) for view in views]

    def nothing_kept(self, when: str = "in that range") -> NotFound:
        return NotFound(
            f"{self.name[:300]} has no kept window {when}; its oldest kept window starts at "
            f"{iso_time(self._oldest_kept())}, and its newest value is from {iso_time(self.newest)}",
        )

    def _oldest_kept(self) -> float:
        return min(self.store.history.oldest_kept(self.members.earliest()), self.newest)

    def warn_of_edges(self, start: float, end: float, first: float, last: float) -> None:
        """Tell if the time covered, from `first` to `last`, is not that from `start` to `end`."""
        if -math.inf < start <= first - self.width and first <= self._oldest_kept():
            keeps = (
                "still keeps" if min(own.holding.oldest for own in self.members.earliest()) < first else "has"
            )
            warn(
                f"The range was cut short: it starts {format_duration(round(first - start))} before the "
                f"oldest window that {self.name[:300]} {keeps}, at {iso_time(first)}."
            )
        if max(start - first, last - end) > self.width:
            warn(
                f"The range was widened to whole windows, from {iso_time(first)} to {iso_time(last)}, "
                "because those of that time are long."
            )

    def read(self, period: Period, levels: Floats | None = None) -> Reading:
        """The one curve of the members over a period. Raises NotFound if no kept window lies in its range."""
        if not period.given:
            reading = self._named(period.window)
        elif windows := self.windows(period):
            reading = self._reading("range", windows)
        else:
            raise self.nothing_kept()
        return reading if levels is None else replace(reading, curve=reading.curve.at(levels))

    def _named(self, window: str) -> Reading:
        members = self.members
        if window == "all" and (members.pool or len(members.live) > self.limits.series):
            # A pool outlives its members' streams, and has all that its history keeps.
            reading = self._reading(window, self.every_window())
            return replace(reading, span=Span(window, reading.span.start, self.newest))
        self._check_live()
        if len(members.live) == 1:
            reading = members.front[0].reading(window, self.now)
            whole, *parts = (
                self._by_labels(members.front[0], own) for own in (reading.whole, *reading.windows)
            )
            return replace(reading, whole=whole, windows=parts)
        if window == "all":
            span = Span(window, min(view.state.oldest for view in self.views), self.newest)
            # Taken as sharing one time, they merge as concurrent.
            wholes = (self._by_labels(view, view.reading(window, now=0).whole) for view in self.views)
            whole = joined([WindowCurve(0, 1, own.curve, own.traffic) for own in wholes])
            return Reading(span, whole.curve, self.stale, whole, [whole])
        if members.pool and len(members.current) > self.limits.series:
            start = max(view.state.live_start for view in members.front) - 2 * self.width
            return self._reading(
                window, [w for own in self.between(start, math.inf, 0, ()).values() for w in own]
            )
        # A member that went quiet must not pass its old windows off as current.
        views = members.views(members.current)
        start = max(view.state.live_start for view in views)
        return self._reading(
            window,
            overlapping((self._by_labels(view, own) for view in views for own in view.live), start, math.inf),
        )

    def every_window(self) -> list[WindowCurve]:
        """All that is kept, in the fewest."""
        return [own for part in self.between(-math.inf, math.inf, math.inf, ()).values() for own in part]

    def _by_labels(self, view: SeriesView, window: WindowCurve) -> WindowCurve:
        return window.as_failed() if self.store.options.rules.roles.has_failed(view.name) else window

    @property
    def knows_outcomes(self) -> bool:
        """Whether its series say how their requests ended, by their labels or with their values."""
        roles = self.store.options.rules.roles
        by_labels = (
            roles.has_failed(name) is not None for name in chain(self.members.live, self.members.ended)
        )
        return any(view.state.knows_outcomes for view in self.members.front) or any(by_labels)

    def _reading(self, name: str, windows: Sequence[WindowCurve]) -> Reading:
        whole = joined(windows)
        return Reading(Span(name, whole.start, whole.end), whole.curve, self.stale, whole, windows)


def grouped(names: Iterable[str], by: Sequence[str]) -> dict[tuple[tuple[str, str], ...], list[str]]:
    """By their values of some labels."""
    groups = defaultdict(list)
    for name in names:
        labels = labels_of(name) if by else {}
        groups[tuple((key, labels[key]) for key in by if key in labels)].append(name)
    return groups


def labels_of(name: str) -> dict[str, str]:
    """A series' labels, with its metric as `__name__`."""
    metric, labels = parse_name(name)
    return {METRIC: metric} | labels
