"""The alerts and the events that a filter lets through."""

from collections.abc import Callable, Sized
from functools import cache
from typing import Any

from pydantic import BaseModel, Field

from quantband.alerts.pages import given_by_rule, routed_event_body
from quantband.alerts.report import alert_body
from quantband.query.parameters import Range
from quantband.query.queries import Queries
from quantband.series.name import canonical
from quantband.series.selector import Selector


class AlertFilter(BaseModel):
    series: str | None = Field(None, description="Only this series.")
    match: str | None = Field(None, description="Only the series that this selector matches.")
    rule: str | None = Field(None, description="Only this rule.")

    @property
    def narrows(self) -> bool:
        return bool(self.series or self.match or self.rule)

    def predicate(self) -> Callable[[str, str], bool]:
        """Whether an alert is wanted, by its series and its rule."""
        wanted = None if self.series is None else canonical(self.series)
        matches = cache(Selector.parse(self.match or "*").matches)
        return lambda series, rule: wanted in (None, series) and self.rule in (None, rule) and matches(series)


class EventQuery(Range, AlertFilter):
    limit: int = Field(1000, ge=1, le=100_000, description="The newest so many.")


def active_alerts(queries: Queries, query: AlertFilter, fields: Sized) -> list[dict[str, Any]]:
    """Those that are pending or firing, for an answer with `fields` for each."""
    if not query.narrows:
        queries.limits.check_answer(queries.store.alerts.count_active(), fields)
    now, wanted, active = queries.clock(), query.predicate(), queries.store.alerts.active()
    found = [(own, alert) for own in active for alert in own.alerts if wanted(own.series, alert.rule)]
    queries.limits.check_answer(len(found), fields)
    rules = queries.store.options.rules
    return [
        alert_body(own.series, alert)
        | given_by_rule(rules, own.series, alert)
        | {"stale": now >= own.stale_at}
        for own, alert in found
    ]


def past_events(queries: Queries, query: EventQuery, fields: Sized) -> list[dict[str, Any]]:
    """Oldest first."""
    series = None if query.series is None else canonical(query.series)
    wanted, limit = query.predicate(), None if query.narrows else query.limit
    bounds = query.bounds(queries.clock())
    if limit:
        queries.limits.check_answer(min(queries.store.alerts.count_events(*bounds), limit), fields)
    events = queries.store.alerts.history(*bounds, limit, series)
    events = [event for event in events if wanted(event.series, event.alert.rule)][-query.limit :]
    queries.limits.check_answer(len(events), fields)
    return [routed_event_body(queries.store.options.rules, event) for event in events]
