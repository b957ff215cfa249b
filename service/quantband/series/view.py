"""A series as a reader sees it: the one way from state to curves and bands."""

from dataclasses import dataclass
from functools import cached_property

from quantband.series.report import Span
from quantband.series.state import SeriesState
from quantband.series.windows import WindowCurve, live_start
from quantband.stats.bands import Bands
from quantband.stats.curve import Curve, merge
from quantband.stats.stream import QuantileStream

WINDOW_NAMES = ("current", "all")
_REMEMBERED_BANDS = 8


@dataclass(frozen=True, slots=True)
class Reading:
    """One window of one series."""

    span: Span
    curve: Curve
    stale: bool


class SeriesView:
    """A series with every stored value folded in. It never changes, so it remembers what it has worked out.

    Reading a curve raises UnreadableState if the stream behind it is damaged.
    """

    def __init__(self, name: str, state: SeriesState, version: bytes) -> None:
        self.name = name
        self.state = state
        self.version = version
        """Differs whenever the stored series does."""
        self._bands: dict[tuple[str, float, str], Bands] = {}

    @cached_property
    def live(self) -> tuple[WindowCurve, ...]:
        """The live windows one by one, oldest first."""
        return tuple(window.snapshot() for window in self.state.live)

    @cached_property
    def unclosed(self) -> tuple[WindowCurve, ...]:
        """Every window that is not in the history yet, oldest first: the live ones and any before them."""
        waiting = self.state.windows[: -len(self.live)]
        return (*(window.snapshot() for window in waiting), *self.live)

    @property
    def stale_at(self) -> float:
        """The wall time at which the clock's own two live windows hold none of the series' values."""
        return live_start(self.state.newest, self.state.width) + 3 * self.state.width

    def reading(self, window: str, now: float) -> Reading:
        """The window called `current` or `all`. Any other name is a ValueError."""
        span, curve = self._window(window)
        return Reading(span, curve, stale=now >= self.stale_at)

    def bands(self, window: str, alpha: float = 0.05, method: str = "bootstrap") -> Bands:
        key = (window, alpha, method)
        bands = self._bands.get(key)
        if bands is None:
            bands = self._window(window)[1].bands(alpha, method)
            if len(self._bands) < _REMEMBERED_BANDS:
                self._bands[key] = bands
        return bands

    def _window(self, window: str) -> tuple[Span, Curve]:
        if window not in WINDOW_NAMES:
            raise ValueError(f"window must be 'current' or 'all', but it is {window!r}")
        return self._current if window == "current" else self._all

    @cached_property
    def _current(self) -> tuple[Span, Curve]:
        # The newest comes first, so that changed levels show at once.
        curves = [window.curve for window in reversed(self.live)]
        span = Span("current", min(self.state.live_start, self.live[0].start), self.live[-1].end)
        return span, merge(curves) if len(curves) > 1 else curves[0]

    @cached_property
    def _all(self) -> tuple[Span, Curve]:
        return Span("all", self.state.oldest, self.state.newest), QuantileStream.from_bytes(
            self.state.all
        ).curve()
