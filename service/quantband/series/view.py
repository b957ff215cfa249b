"""A series as a reader sees it: the one way from state to curves and bands."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar, cast

from quantband.series.hindsight import Hindsight
from quantband.series.ranges import joined, traffic_of
from quantband.series.records import Kind, Records
from quantband.series.report import Span
from quantband.series.state import SeriesState
from quantband.series.streams import Stream, in_bytes
from quantband.series.traffic import PLAIN, Traffic
from quantband.series.windows import WindowCurve, live_start
from quantband.stats.bands import Bands
from quantband.stats.bulk.curves import FlatBand, Read, Stored, read_runs, with_known
from quantband.stats.sample.curve import ONE_VALUE, Curve
from quantband.stats.sample.mixed_stream import MixedStream

WINDOW_NAMES = ("current", "all")
_REMEMBERED = 8
_ONE_VALUE = WindowCurve(0.0, 1.0, ONE_VALUE)

_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Reading:
    """One window of one series."""

    span: Span
    curve: Curve
    stale: bool
    whole: WindowCurve
    """With the counts of its requests and failures."""
    windows: Sequence[WindowCurve]
    """Those that it was joined from."""


class SeriesView:
    """A series with every stored value folded in. It never changes, so it remembers what it has worked out.

    Reading a curve raises UnreadableState if the stream behind it is damaged.
    """

    def __init__(
        self,
        name: str,
        state: SeriesState,
        version: bytes,
        complete: Callable[[SeriesState], SeriesState] = lambda state: state,
        lacking: Records | None = None,
    ) -> None:
        self.name = name
        self.state = state
        """Its `all` and `conditional` may lack the newest values. Read those from `whole`."""
        self._complete = complete
        self.lacking = lacking
        """The rows that `complete` adds to them, if there are any."""
        self.version = version
        """Differs whenever the stored series does."""
        self._memo: dict[Hashable, object] = {}

    @cached_property
    def whole(self) -> SeriesState:
        return self._complete(self.state)

    @cached_property
    def live(self) -> tuple[WindowCurve, ...]:
        """The live windows one by one, oldest first."""
        closed = (self.state.hindsight.lent(WindowCurve.from_bytes(own)) for own in self.state.closed_live)
        return (*[window for window in closed if window.end > self.state.live_start], *self._open)

    @property
    def unclosed(self) -> tuple[WindowCurve, ...]:
        """Every window that is not in the history yet, oldest first: the live ones and any before them."""
        return (*self._held[1], *self._open)

    @property
    def hindsight(self) -> Hindsight:
        """What the windows before the live ones have shown."""
        state = self.state
        return (
            self._held[0] if state.windows and state.windows[0].end <= state.live_start else state.hindsight
        )

    @cached_property
    def _held(self) -> tuple[Hindsight, list[WindowCurve]]:
        held = self.state.windows[: len(self.state.windows) - len(self.state.live)]
        return self.state.hindsight.after(own.snapshot() for own in held)

    @cached_property
    def _open(self) -> list[WindowCurve]:
        return [self.hindsight.lent(own.snapshot()) for own in self.state.live]

    def unclosed_within(self, start: float, end: float) -> tuple[WindowCurve, ...]:
        """`unclosed`; or nothing, with no work, if none of them has a part in [start, end)."""
        windows = self.state.windows
        return self.unclosed if windows and windows[0].start < end and windows[-1].end > start else ()

    @property
    def stale_at(self) -> float:
        return self.state.stale_at

    def reading(self, window: str, now: float) -> Reading:
        """The window called `current` or `all`. Any other name is a ValueError."""
        span, whole = self._window(window)
        return Reading(
            span, whole.curve, now >= self.stale_at, whole, self.live if window == "current" else [whole]
        )

    def bands(self, window: str, alpha: float = 0.05, method: str = "bootstrap") -> Bands:
        return self.remembered(
            (window, alpha, method), lambda: self._window(window)[1].curve.bands(alpha, method)
        )

    def remembered(self, key: Hashable, work: Callable[[], _T]) -> _T:
        """The result of `work`, which must depend on this view and `key` alone. A few are kept."""
        if key in self._memo:
            return cast(_T, self._memo[key])
        result = work()
        if len(self._memo) < _REMEMBERED:
            self._memo[key] = result
        return result

    def recall(self, key: Hashable) -> object:
        """What `remembered` has kept under `key`, or None."""
        return self._memo.get(key)

    def _window(self, window: str) -> tuple[Span, WindowCurve]:
        if window not in WINDOW_NAMES:
            raise ValueError(f"window must be 'current' or 'all', but it is {window!r}")
        return self._current if window == "current" else self._all

    @cached_property
    def _current(self) -> tuple[Span, WindowCurve]:
        start = min(live_start(self.state.newest, self.state.width), self.live[0].start)
        return Span("current", start, self.live[-1].end), joined(self.live)

    @cached_property
    def _all(self) -> tuple[Span, WindowCurve]:
        span = Span("all", self.state.oldest, self.state.newest)
        return span, self.whole.whole()


class Glance(NamedTuple):
    """A series' bands and, if they were asked for, its live windows and their join, without replicates."""

    current: FlatBand
    all: FlatBand
    live: Sequence[WindowCurve] = ()
    joined: WindowCurve | None = None


def glances(views: Sequence[SeriesView], with_windows: Sequence[bool]) -> list[Glance]:
    """Those of many series that have values, far sooner than one by one. Raises UnreadableState."""
    asked = [own or _lends(view.hindsight) for view, own in zip(views, with_windows, strict=True)]
    runs = [_live_streams(view.state) for view in views] + [_all_stream(view) for view in views]
    found = read_runs(runs, asked + [False] * len(views))
    return list(map(_glance, views, found, found[len(views) :]))


def _lends(hindsight: Hindsight) -> bool:
    return hindsight.pairs > 0 and hindsight.lent(_ONE_VALUE) is not _ONE_VALUE


def _live_streams(state: SeriesState) -> list[Stored]:
    """None where `current` is more than their merge."""
    windows = () if state.closed_live else state.live
    streams = [(in_bytes(own.stream), b"") for own in windows if _is_plain(own.stream, own.traffic)]
    return streams if len(streams) == len(windows) else []


def _all_stream(view: SeriesView) -> list[Stored]:
    state, rows = view.state, view.lacking
    if (
        state.all_before
        or not _is_plain(state.all, state.all_traffic)
        or (rows and not rows.counts_plainly())
    ):
        return []
    more = (
        b""
        if not rows
        else (rows if rows.kinds is None else rows[rows.kinds != Kind.FAILED]).values.tobytes()
    )
    return [(in_bytes(state.all), more)]


def _is_plain(stream: Stream, traffic: Traffic) -> bool:
    return traffic.has_successes and not isinstance(stream, MixedStream)


def _glance(view: SeriesView, current: Read | None, whole: Read | None) -> Glance:
    every = whole[0] if whole else FlatBand.of(view.reading("all", now=0).curve)
    if current is None:
        window = view.reading("current", now=0).whole
        return Glance(FlatBand.of(window.curve), every, view.live, window)
    band, curves = current
    if not curves:
        return Glance(band, every)
    live = [
        view.hindsight.lent(WindowCurve(own.start, own.end, curve, own.traffic))
        for own, curve in zip(view.state.live, curves, strict=False)
    ]
    traffic = PLAIN if live[0].traffic == live[-1].traffic == PLAIN else traffic_of(live)
    curve = with_known(curves[-1], live[0].curve, live[1].curve) if len(live) > 1 else live[0].curve
    window = WindowCurve(live[0].start, live[-1].end, curve, traffic)
    return Glance(band if curve is curves[-1] else FlatBand.of(curve), every, live, window)
