"""The fold. The store, the backtest and the studies all call it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import msgspec
import numpy as np

from quantband.alerts.memory import Event, Memory, Quiet
from quantband.alerts.rules import Rules
from quantband.alerts.watch import Listener, judge_gone, judge_looks, judge_quiet
from quantband.fold.assigning import fold_totals, fold_windows
from quantband.fold.closing import ClosingConditions, close_before, close_windows
from quantband.fold.looks import in_event_order
from quantband.fold.scraping.differencing import differences
from quantband.fold.slicing import first_values
from quantband.series.profile import Profile, Profiles
from quantband.series.records import NO_RECORDS, Kind, Records
from quantband.series.state import SeriesState
from quantband.series.windows import WindowCurve


@dataclass(frozen=True, slots=True)
class FoldContext:
    """All that a fold knows of the world outside its series."""

    profiles: Profiles
    rules: Callable[[str], Rules]
    closing: ClosingConditions = field(default_factory=lambda: ClosingConditions(now=0.0))
    stored_series: int = 1
    """How many series share the rules' budgets of false alerts."""
    first_seen: Mapping[str, float] = field(default_factory=dict)
    """Wall times by which some series were in the store, which count as the birth of new ones."""
    keeps_totals: bool = True
    """Without it, `all` and `conditional` stay as they are. No rule reads them."""
    listener: Listener | None = None
    """Stands in for the records that say how far we have listened, in a backtest of one series."""


@dataclass(slots=True)
class Folded:
    """What a fold made of one series."""

    name: str
    state: SeriesState
    profile: Profile
    records: Records
    taken: int = 0
    """How many of the records are in the state. The rest are for the next fold."""
    rows: Records = NO_RECORDS
    """The values among those, and the deltas that their histograms gave."""
    closed: list[WindowCurve] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    mark: Kind | None = None
    """The kind of the last record that was taken, if that holds no value."""
    unfinished: bool = False
    """Whether it needs another fold at once."""
    error: Exception | None = None
    """What stopped it, which leaves all else here void."""


def fold(
    states: Mapping[str, SeriesState], records: Records, ends: Sequence[int], context: FoldContext
) -> list[Folded]:
    """Take new records into many series. Those of each are together, and end at its place in `ends`.

    It changes no argument, and a fault in one series stops no other. Any split of the same records into calls
    gives the same states, closed windows and events.
    """
    batch = [
        Folded(name, state, context.profiles(name), records[first:end])
        for (name, state), (first, end) in zip(states.items(), pairwise([0, *ends]), strict=True)
    ]
    # One stage, run for many series in a row, stays in the processor's cache and takes about half the time.
    for stage in (_assign, _total, _close, _judge, _look_back):
        for series in batch:
            try:
                if series.error is None:
                    stage(series, context)
            except Exception as error:
                series.error = error
    return batch


def _assign(series: Folded, context: FoldContext) -> None:
    values, kinds = first_values(series.state, series.records, series.profile), series.records.kinds
    stops = kinds is not None and len(values) < len(kinds) and int(kinds[len(values)]) == Kind.TICK
    state, series.rows = differences(series.state, values, series.profile.window, at_once=stops)
    series.state, series.taken = fold_windows(state, series.rows, series.profile), len(values)


def _total(series: Folded, context: FoldContext) -> None:
    if context.keeps_totals:
        series.state = fold_totals(series.state, series.rows, series.profile)


def _close(series: Folded, context: FoldContext) -> None:
    state, conditions, left = series.state, context.closing, series.records[series.taken :]
    if len(left):
        values = left.observations()
        unfolded = values.times[values.times >= state.closed_before].min(initial=math.inf)
        sources = frozenset(np.unique(values.sources).tolist())
        conditions = replace(conditions, unfolded=float(unfolded), unfolded_sources=sources)
    state, series.closed = close_windows(state, conditions, context.first_seen.get(series.name))
    series.unfinished = len(series.closed) == conditions.most
    if not series.unfinished and left.kinds is not None and len(left) and not left[:1].observations():
        series.mark, series.taken = Kind(left.kinds[0]), series.taken + 1
    if series.mark is Kind.TICK:
        state, closed = close_before(state, float(left.times[0]))
        series.closed = series.closed + closed
    series.state, series.unfinished = state, series.unfinished or series.taken < len(series.records)


def _judge(series: Folded, context: FoldContext) -> None:
    state = series.state
    open_until = state.windows[0].end if state.windows else math.inf
    looks, waiting = in_event_order(state.looks, series.closed, open_until, state.width)
    if not looks and not (series.mark and state.alerts):
        return
    name, memory, rules = series.name, Memory.from_bytes(state.alerts), context.rules(series.name)
    if looks:
        series.events = judge_looks(name, rules, memory, looks, context.stored_series, context.listener)
    if series.mark is Kind.HEARD:
        until, since = (float(own[series.taken - 1]) for own in (series.records.times, series.records.values))
        quiet = Quiet(
            state.newest, until, since, min(state.open_from, state.newest // state.width * state.width)
        )
        series.events += judge_quiet(name, rules, memory, quiet)
    elif series.mark is Kind.TICK and not state.windows:
        series.events += judge_gone(name, rules, memory, state.closed_before)
    series.state = msgspec.structs.replace(state, looks=waiting, alerts=memory.to_bytes())


def _look_back(series: Folded, context: FoldContext) -> None:
    """After the rules, which learn a series' dependence for themselves, at every look."""
    if series.closed:
        hindsight, series.closed = series.state.hindsight.after(series.closed)
        series.state = msgspec.structs.replace(series.state, hindsight=hindsight)
