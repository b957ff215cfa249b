"""What is known of one series."""

import math
from collections.abc import Container, Mapping
from typing import cast

import msgspec
from msgspec.structs import replace

from quantband.series.conditional import NO_COVARIATES, ConditionalState
from quantband.series.hindsight import Hindsight
from quantband.series.ranges import joined
from quantband.series.streams import Stream, opened
from quantband.series.tiers import DAY, Extent, Holding
from quantband.series.traffic import PLAIN, Traffic
from quantband.series.windows import AnyWindow, Window, WindowCurve, live_start
from quantband.stats.arrays import Floats
from quantband.stats.sample.stream import QuantileStream, values_or_table, without_last


class Look(msgspec.Struct, frozen=True):
    """A window as it stood at the event time `at`."""

    at: float
    window: AnyWindow
    closed: bool = False
    for_rules: Container[str] | None = None
    """The names of the rules that see it, if not all do."""
    ahead: int = 0
    """How many values `window` has taken since. They still wait in its stream, so looks can share that."""

    def as_it_stood(self) -> AnyWindow:
        if not self.ahead:
            return self.window
        window = cast(Window, self.window)
        return replace(window, stream=without_last(cast(QuantileStream, window.stream), self.ahead))

    def values_or_table(self) -> Floats:
        """Its values if they are few, and else the table of its summary. Either costs less than a curve."""
        if isinstance(self.window, WindowCurve):
            return self.window.summary.table
        stream = opened(self.window.stream)
        if isinstance(stream, QuantileStream):
            return values_or_table(stream, self.ahead)
        return stream.summary().table


class Scraped(msgspec.Struct, frozen=True, array_like=True):
    """What a series of histograms knows besides its requests. Scrapes go on while there are none."""

    first: float
    last: float
    """The times of its first and its newest scrape."""
    has_stopped: bool
    senders: bytes
    """In the fold's own form."""


class SeriesState(msgspec.Struct, frozen=True):
    """The `all` stream of a series and its open windows. The default is a series with no values yet."""

    all: Stream = b""
    """The stream of every value, late ones included."""
    windows: tuple[Window, ...] = ()
    """Oldest first: any that are held for a slow partition, then the live ones."""
    width: float = 0.0
    """The profile's window at the last fold."""
    oldest: float = math.inf
    newest: float = -math.inf
    watermark: float = -math.inf
    leapt_to: float = math.inf
    """See `fold/watermark.py`. With no leap in doubt, the watermark is the newest timestamp."""
    sources: Mapping[int, float] = {}
    """The newest timestamp from each partition, or HTTP, that has fed the open windows."""
    closed_before: float = -math.inf
    """The end of the newest closed window. No window before it is ever opened again."""
    late: int = 0
    """How many values came too late for a live window."""
    unplaced: bytes = b""
    """The records of those that have not yet joined their kept windows."""
    born: float | None = None
    """A wall time by which the series was in the store."""
    looks: tuple[Look, ...] = ()
    """Looks at open windows that the alert rules have not judged yet, oldest first."""
    alerts: bytes = b""
    """What the alert rules remember, in their own stored form."""
    conditional: ConditionalState = NO_COVARIATES
    """The quantiles by covariate. Like `all`, it takes every row and has no windows."""
    extent: Extent = Extent()
    """What each tier of its history holds."""
    closed_live: tuple[bytes, ...] = ()
    """The live windows that a tick has closed. They are in the history, and still answer for `current`."""
    all_before: bytes = b""
    """The values from before it last stopped, as a window, if `all` was emptied then to save room."""
    all_traffic: Traffic = PLAIN
    knows_outcomes: bool = False
    """Whether any value has said how its request ended."""
    live_at: float = -math.inf
    """The last wall time at which it got values that were not stale."""
    delay: float = 0.0
    """The seconds that its values have lately taken to come, beyond a quarter of a window."""
    scraped: Scraped | None = None
    hindsight: Hindsight = Hindsight()

    @property
    def has_values(self) -> bool:
        """A histogram has none until a scrape shows some requests."""
        return self.newest > -math.inf

    @property
    def was_live(self) -> bool:
        """False for a backfill or a replay. A series that was live stays so through a day's backlog."""
        return self.newest < self.live_at + DAY

    @property
    def open_from(self) -> float:
        """Where the open windows begin. The history has all that is before."""
        return self.windows[0].start if self.windows else math.inf

    def whole(self) -> WindowCurve:
        """Every value, as a window whose times mean nothing. Raises UnreadableState."""
        parts = [replace(WindowCurve.from_bytes(self.all_before), start=0, end=1)] if self.all_before else []
        return joined(
            parts + ([Window(1, 2, self.all, traffic=self.all_traffic).snapshot()] if self.all else [])
        )

    @property
    def holding(self) -> Holding:
        until = (self.open_from, *self.extent.until[1:])
        return Holding(Extent(self.extent.since, until), self.oldest, self.newest)

    @property
    def live_start(self) -> float:
        return live_start(self.watermark, self.width)

    @property
    def stale_at(self) -> float:
        """The wall time at which the clock's own two live windows hold none of the series' values."""
        return live_start(self.newest, self.width) + 3 * self.width

    @property
    def live(self) -> tuple[Window, ...]:
        """The window of the watermark, the one before it and any after it, if they have values."""
        start = self.live_start
        return tuple(window for window in self.windows if window.end > start)
