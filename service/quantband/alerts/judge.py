"""All the rules of a series together. Pure: the same rows, in any batches, give the same events."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from quantband.alerts.memory import Event, Memory, RuleMemory
from quantband.alerts.rules import AnyRule
from quantband.alerts.watch import Watch, kind_of
from quantband.series.looks import Look, in_event_order
from quantband.series.state import SeriesState
from quantband.series.windows import WindowCurve

Rules = Sequence[AnyRule]


def judge(
    series: str, rules: Rules, state: SeriesState, closed: Sequence[WindowCurve], stored_series: int
) -> tuple[SeriesState, list[Event]]:
    """Judge the state's looks and the windows that have just left it. Returns what fired and resolved."""
    looks, waiting = in_event_order(state.looks, closed, state.windows[0], state.width)
    if not looks:
        return state, []
    memory = Memory.from_bytes(state.alerts)
    events = judge_looks(series, rules, memory, looks, stored_series)
    return replace(state, looks=waiting, alerts=memory.to_bytes()), events


def judge_looks(
    series: str, rules: Rules, memory: Memory, looks: Sequence[Look], stored_series: int
) -> list[Event]:
    """Take at least one look, in order, into `memory`."""
    memory.stored_series = stored_series
    events = list(retire(series, rules, memory, looks[0].at))
    watches = list(watches_of(series, rules, memory))
    memory.rules = {watch.rule.name: watch.memory for watch in watches}
    for look in looks:
        if concerned := [watch for watch in watches if watch.may_heed(look)]:
            window = look.window.snapshot()
            for watch in concerned:
                events += watch.take(window, look.at, closed=look.closed)
    for watch in watches:
        watch.detector.save()
    return events


def watches_of(series: str, rules: Rules, memory: Memory) -> Iterator[Watch]:
    """A watch for each rule, with what `memory` has of it, or a fresh start."""
    for rule in rules:
        known = memory.rules.get(rule.name)
        own = known if known and _fits(known, rule) else RuleMemory(kind_of(rule), rule.levels)
        yield Watch(series, rule, own, memory.stored_series)


def _fits(memory: RuleMemory, rule: AnyRule) -> bool:
    return (memory.kind, memory.levels) == (kind_of(rule), rule.levels)


def retire(series: str, rules: Rules, memory: Memory, at: float) -> Iterator[Event]:
    """Resolve the alerts of rules that are gone or changed, which nothing else ever would."""
    for name, own in memory.rules.items():
        current = any(rule.name == name and _fits(own, rule) for rule in rules)
        if own.alert and own.alert.state == "firing" and not current:
            yield Event(series, "resolved", max(at, own.alert.since + 1e-3), "rule_changed", own.alert)
