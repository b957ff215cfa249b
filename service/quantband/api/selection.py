"""From what a request names (a series or a selector, and a window or a range) to the data that it means."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from quantband.api.context import Context, no_such_series
from quantband.api.problems import Problem
from quantband.formats.scalars import to_time
from quantband.series.name import canonical, parse_name
from quantband.series.ranges import joined, overlapping
from quantband.series.report import Span, iso_time
from quantband.series.selector import Selector
from quantband.series.tiers import DAY, HOUR, OWN, WIDTHS, Stretch, tiling, widened
from quantband.series.view import Reading, SeriesView
from quantband.series.windows import WindowCurve
from quantband.spelling.durations import format_duration, parse_duration
from quantband.spelling.notices import warn
from quantband.spelling.quantities import Amount, parse_level
from quantband.stats.arrays import Floats, as_levels
from quantband.stats.inference.panel import METRIC
from quantband.stats.sample.curve import merge
from quantband.store.history import Member

MOST_LEVELS = 1000
_YEARS_1_TO_9999 = {"ge": -6e10, "le": 2.5e11}


def _seconds(raw: object) -> object:
    return parse_duration(raw) if isinstance(raw, str) else raw


def _time(raw: object) -> object:
    # A query string turns the plus of an offset into a space, unless the client has escaped it.
    if isinstance(raw, str) and "T" in raw:
        raw = raw.strip().replace(" ", "+")
    return to_time(raw)


Duration = Annotated[float, Field(gt=0, le=1e10), BeforeValidator(_seconds, json_schema_input_type=str)]
Time = Annotated[float, Field(**_YEARS_1_TO_9999), BeforeValidator(_time, json_schema_input_type=str)]
Levels = Annotated[
    str | None,
    Field(description="Any levels, rising, in place of the series' own.", examples=["p50,p75,p99.5"]),
]
Match = Annotated[
    str,
    Field(
        description="A selector. The series that it matches are pooled.", examples=['checkout.*{region="eu"}']
    ),
]
By = Annotated[
    list[str],
    Field(max_length=20, description="Labels, such as `region`. There is a pool for each of their values."),
]


class Range(BaseModel):
    """A stretch of event time. It takes in each kept window that it touches, whole."""

    last: Duration | None = Field(
        None, description="Such as `1h`: back from now or, if that holds nothing, from the newest value."
    )
    start: Time | None = Field(None, description="ISO 8601, or seconds or milliseconds since 1970.")
    end: Time | None = None

    @model_validator(mode="after")
    def _is_one_range(self) -> Self:
        if self.last is not None and self.start is not None:
            raise ValueError("give last or start, not both")
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise ValueError("start must come before end")
        return self

    @property
    def given(self) -> bool:
        return (self.last, self.start, self.end) != (None, None, None)

    def bounds(self, now: float, newest: float = math.inf) -> tuple[float, float]:
        """The start and the end, which may be infinite, for data whose newest timestamp is `newest`."""
        end = math.inf if self.end is None else self.end
        if self.last is None:
            return -math.inf if self.start is None else self.start, end
        if self.end is not None:
            return end - self.last, end
        return (now if newest >= now - self.last else newest) - self.last, end


class Period(Range):
    """A named window, or a range."""

    window: Literal["current", "all"] = Field(
        "current",
        description="`current` is the two live windows together; `all` is every value so far. "
        "A range, if one is given, is used instead.",
    )

    @model_validator(mode="after")
    def _tell_of_an_unused_window(self) -> Self:
        if self.given and self.window != "current":
            warn(f"window={self.window} was ignored, because a range was given too.")
        return self


@dataclass(frozen=True, slots=True)
class Selection:
    """One series, or the pool of those that a selector matches."""

    service: Context
    name: str
    views: Sequence[SeriesView]
    ended: Sequence[Member] = ()
    """Series that were removed for being idle. They count in ranges only, and may be all that there is."""
    fetched: Mapping[str, Sequence[WindowCurve]] | None = None
    """The members' windows, if `split` has read them already."""

    @classmethod
    def of(cls, service: Context, series: str | None = None, match: str | None = None) -> Self:
        """Raises a 404 if there is no such series, or the selector matches none."""
        catalog, now = service.store.catalog, time.time()
        if series is not None and match is None:
            name = canonical(series)
            names, records = [name], catalog.ended_among([name])
            missing = no_such_series(name)
        elif match is not None and series is None:
            name, matches = match, Selector.parse(match).matches
            names = list(filter(matches, catalog.names()))
            records = {own: record for own, record in catalog.ended().items() if matches(own)}
            missing = Problem(404, f"no series matches {match[:300]}; GET /series lists those that exist")
        else:
            raise ValueError("give either a series or a selector to match")
        service.limits.query.check_series(len(names))
        views = list(service.store.reader.views(names).values())
        ended = [
            Member.ended(own, records[own], now) for own in sorted(records) if now < records[own].gone_at
        ]
        if not views and not ended:
            raise missing
        return cls(service, name, views, ended)

    @property
    def members(self) -> list[Member]:
        return [*map(Member.live, self.views), *self.ended]

    def live(self) -> Sequence[SeriesView]:
        """`views`, or a 404 if every member has ended."""
        if not self.views:
            raise Problem(
                404,
                f"{self.name[:300]} has ended, with its newest value at {iso_time(self.newest)}; "
                "its history is kept, so give a range, such as last=7d",
            )
        return self.views

    @property
    def stale(self) -> bool:
        return all(self.service.clock() >= view.stale_at for view in self.views)

    @property
    def newest(self) -> float:
        return max([view.state.newest for view in self.views] + [own.holding.newest for own in self.ended])

    @property
    def width(self) -> float:
        """That of the members' new windows. Old ones may be wider."""
        return max([view.state.width for view in self.views] or [member.width for member in self.ended])

    def levels(self, asked: Floats | None) -> Floats:
        """Those asked for, or else those of the first member."""
        if asked is not None:
            return asked
        if self.views:
            return self.views[0].live[-1].curve.levels
        return as_levels(self.service.store.options.profiles(self.ended[0].name).levels)

    def most_levels(self, asked: Floats | None) -> int:
        """How many levels a curve of any of the members has, if it is taken at those asked for."""
        profiles = self.service.store.options.profiles
        return max(len(profiles(name).levels) for name in self._names) if asked is None else len(asked)

    @property
    def _names(self) -> list[str]:
        return [view.name for view in self.views] + [member.name for member in self.ended]

    def unit(self) -> str | None:
        """That of every member, if they all have the same."""
        units = set(map(self.service.store.units.of, self._names))
        if len(known := sorted(filter(None, units))) > 1:
            warn(f"The series are in {' and '.join(known)}, and their values were pooled as they are.")
        return units.pop() if len(units) == 1 else None

    def in_unit(self, amounts: Sequence[Amount]) -> list[float]:
        return self.service.in_unit_of(self._names, amounts)

    def by_series(self, within: Range, step: float = math.inf) -> Mapping[str, Sequence[WindowCurve]]:
        """`between`, for a range. Warns if the windows are not of the range asked for."""
        if self.fetched is not None:
            return self.fetched
        start, end = self.bounds(within)
        found = self.between(start, end, step)
        if windows := [window for own in found.values() for window in own]:
            first, last = min(window.start for window in windows), max(window.end for window in windows)
            self.warn_of_edges(start, end, first, last)
        return found

    def bounds(self, within: Range) -> tuple[float, float]:
        now = self.service.clock()
        if (bounds := within.bounds(now, self.newest)) != within.bounds(now):
            warn(
                f"{self.name[:300]} has nothing that recent, so last counts back from its newest value, "
                f"at {iso_time(self.newest)}."
            )
        return bounds

    def between(self, start: float, end: float, step: float) -> Mapping[str, Sequence[WindowCurve]]:
        """Each member's kept windows that overlap [start, end): the coarsest that make up steps of `step`.

        An infinite step takes any, and 0 the finest. A live member is listed even if it has none.
        """
        return self._read(self._around(start, end), start, end, step)

    def own_windows(self, start: float, end: float) -> Mapping[str, Sequence[WindowCurve]]:
        """`between`, of the live members' own windows alone: never hours or days."""
        return self._read([Member.live(view).without_roll_ups() for view in self.views], start, end, 0)

    def _read(
        self, members: Sequence[Member], start: float, end: float, step: float
    ) -> Mapping[str, Sequence[WindowCurve]]:
        history = self.service.store.history
        self.service.limits.query.check_windows(history.count(members, start, end, step))
        return history.read(members, start, end, step, None)

    def most_points(self, by: Sequence[str], start: float, end: float, step: float) -> int:
        """The most steps that the pools of some labels have in a range together. It reads no window."""
        members = self._around(start, end)
        windows = self.service.store.history.count(members, start, end, step)
        windows += sum(len(member.view.state.windows) if member.view else 1 for member in members)
        return min(windows, sum(_steps(own, start, end, step) for own in _grouped(members, by).values()))

    def affordable(self, start: float, end: float, step: float) -> float:
        """The step, or else whole hours or days if that keeps the read within the limit on windows."""
        members, limit = self._around(start, end), self.service.limits.query_windows
        for longer in (step, *(width * max(math.ceil(step / width), 1) for width in (HOUR, DAY))):
            if self.service.store.history.count(members, start, end, longer) <= limit:
                if longer != step:
                    warn(
                        f"The range has over {limit:,} windows, so it was read in steps of "
                        f"{format_duration(longer)}. For shorter ones, shorten it or match fewer series."
                    )
                return longer
        return step

    def _around(self, start: float, end: float) -> list[Member]:
        """The members, without the ended ones that are far from a range even if it is widened to days."""
        return [
            member
            for member in self.members
            if member.view
            or (start - DAY - member.width < member.holding.newest and member.holding.oldest < end + DAY)
        ]

    def windows(self, within: Range, step: float = math.inf) -> list[WindowCurve]:
        """The kept windows of every member, in no order. There may be none."""
        return [window for own in self.by_series(within, step).values() for window in own]

    def split(
        self, by: Sequence[str], within: Range | None, step: float = math.inf
    ) -> list[tuple[dict[str, str], Self]]:
        """A pool for each set of values of some labels, in their order.

        With a range, one read within the limit on windows serves all, and pools with nothing in it are left
        out. They can then be read over that range alone.
        """
        found = None if within is None else self.by_series(within, step)
        groups = _grouped(map(Member.live, self.live()) if found is None else self.members, by)
        known = {key for labels in groups for key, _ in labels}
        for key in by:
            if key not in known:
                warn(f"No series that matches has the label {key[:60]!r}, so it splits nothing.")
        pools = []
        for shared, members in sorted(groups.items()):
            own = None if found is None else {member.name: found.get(member.name, ()) for member in members}
            if own is None or any(own.values()):
                views = [member.view for member in members if member.view]
                ended = [member for member in members if not member.view]
                pools.append((dict(shared), replace(self, views=views, ended=ended, fetched=own)))
        self.service.limits.query.check_series(len(pools))
        return pools

    def most_pools(self, by: Sequence[str], within: Range) -> int:
        """The most that `split` gives. It reads no window."""
        members = self._around(*self.bounds(within)) if within.given else map(Member.live, self.views)
        return len(_grouped(members, by))

    def nothing_kept(self, when: str = "in that range") -> Problem:
        return Problem(
            404,
            f"{self.name[:300]} has no kept window {when}; its oldest kept window starts at "
            f"{iso_time(self._oldest_kept())}, and its newest value is from {iso_time(self.newest)}",
        )

    def _oldest_kept(self) -> float:
        return min(self.service.store.history.oldest_kept(self.members), self.newest)

    def warn_of_edges(self, start: float, end: float, first: float, last: float) -> None:
        """Tell if the time covered, from `first` to `last`, is not that from `start` to `end`."""
        if -math.inf < start <= first - self.width and first <= self._oldest_kept():
            keeps = "still keeps" if min(own.holding.oldest for own in self.members) < first else "has"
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
        """The one curve of the members over a period. Raises a 404 if no kept window lies in its range."""
        reading = self._over(period) if period.given else self._named(period.window)
        return reading if levels is None else replace(reading, curve=reading.curve.at(levels))

    def _named(self, window: str) -> Reading:
        if len(self.live()) == 1:
            return self.views[0].reading(window, self.service.clock())
        if window == "all":
            start = min(view.state.oldest for view in self.views)
            span = Span(window, start, self.newest)
            curves = [view.reading(window, now=0).curve for view in self.views]
            return Reading(span, merge(curves, arrangement="concurrent"), self.stale)
        # A member that went quiet must not pass its old windows off as current.
        start = max(view.state.live_start for view in self.views)
        live = overlapping((own for view in self.views for own in view.live), start, math.inf)
        return self._reading(window, live)

    def _over(self, within: Range) -> Reading:
        windows = self.windows(within)
        if not windows:
            raise self.nothing_kept()
        return self._reading("range", windows)

    def _reading(self, name: str, windows: Sequence[WindowCurve]) -> Reading:
        whole = joined(windows)
        return Reading(Span(name, whole.start, whole.end), whole.curve, self.stale)


def _grouped(members: Iterable[Member], by: Sequence[str]) -> dict[tuple[tuple[str, str], ...], list[Member]]:
    groups = defaultdict(list)
    for member in members:
        labels = labels_of(member.name)
        groups[tuple((key, labels[key]) for key in by if key in labels)].append(member)
    return groups


def _steps(members: Sequence[Member], start: float, end: float, step: float) -> int:
    """How many steps the time has that a pool keeps of a range. No step is shorter than its windows."""
    start, end = widened([member.holding for member in members], start, end)
    kept = defaultdict[float, list[float]](list)
    for member in members:
        holding = member.holding
        unclosed = Stretch(OWN, max(start, holding.extent.until[OWN]), end)
        for tier, first, last in (*tiling(holding.extent, start, end, step), unclosed):
            if (first := max(first, holding.oldest)) <= (last := min(last, holding.newest)):
                kept[max(WIDTHS[tier] or member.width, step)] += [first, last]
    return sum(int(max(times) // width - min(times) // width) + 1 for width, times in kept.items())


def labels_of(name: str) -> dict[str, str]:
    """A series' labels, with its metric as `__name__`."""
    metric, labels = parse_name(name)
    return {METRIC: metric} | labels


def listed(given: Sequence[str]) -> list[str]:
    """The items of a parameter that may be repeated, or hold several with commas."""
    return list(dict.fromkeys(item.strip() for text in given for item in text.split(",")))


def parse_levels(text: str | None) -> Floats | None:
    """Read `0.5,0.9,0.99` or `p50,p99`."""
    if text is None:
        return None
    levels = [parse_level(part) for part in text.split(",")]
    if len(levels) > MOST_LEVELS:
        raise ValueError(f"there are {len(levels)} levels; ask for at most {MOST_LEVELS}")
    return as_levels(levels)
