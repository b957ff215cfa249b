"""`GET /alerts` and `GET /alerts/history`."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from quantband.alerts.report import alert_body, event_body
from quantband.api.dependencies import Asking
from quantband.query.parameters import Range
from quantband.series.name import canonical
from quantband.series.selector import Selector

router = APIRouter(tags=["alerts"])


class AlertFilter(BaseModel):
    series: str | None = Field(None, description="Only this series.")
    match: str | None = Field(None, description="Only the series that this selector matches.")
    rule: str | None = Field(None, description="Only this rule.")

    def test(self) -> Callable[[str, str], bool]:
        """Whether an alert is wanted, by its series and its rule."""
        wanted = None if self.series is None else canonical(self.series)
        matches = cache(Selector.parse(self.match or "*").matches)
        return lambda series, rule: wanted in (None, series) and self.rule in (None, rule) and matches(series)


class EventQuery(Range, AlertFilter):
    limit: int = Field(1000, ge=1, le=100_000, description="The newest so many.")


class _AlertFields(BaseModel):
    series: str
    rule: str = Field(examples=["baseline"])
    kind: Literal["slo", "baseline"]
    severity: str = Field(examples=["warning"])
    since: str = Field(description="When the alert entered its state, in event time.")
    summary: str
    level: float = Field(description="The level that departs most.", examples=[0.99])
    estimate: float
    lower: float | None
    upper: float | None
    expected: float = Field(description="The SLO's limit, or the centre of the baseline.")
    statistic: float
    p_value: float
    count: int
    note: str = Field(description="What else the evidence shows, which `summary` has too.")
    members: list[str] = Field(description="The worst members, if `series` names a pool.")


class AlertBody(_AlertFields):
    """The evidence is from the latest window in violation."""

    state: Literal["pending", "firing"]
    stale: bool = Field(
        description="The series went quiet, so nothing can resolve the alert. It is not paged."
    )


class EventBody(_AlertFields):
    id: str = Field(description="The same for every delivery of one event.")
    state: Literal["firing", "resolved"]
    at: str = Field(description="In event time.")
    reason: Literal["violation", "recovered", "new_normal", "rule_changed"]


class AlertList(BaseModel):
    alerts: list[AlertBody]


class EventList(BaseModel):
    events: list[EventBody] = Field(description="Oldest first.")


@router.get("/alerts", summary="Pending and firing alerts", response_model=AlertList)
def alerts(queries: Asking, query: Annotated[AlertFilter, Query()]) -> dict[str, Any]:
    now, wanted, active = queries.clock(), query.test(), queries.store.alerts.active()
    found = [(own, alert) for own in active for alert in own.alerts if wanted(own.series, alert.rule)]
    queries.limits.check_answer(len(found), AlertBody.model_fields)
    return {
        "alerts": [alert_body(own.series, alert) | {"stale": now >= own.stale_at} for own, alert in found]
    }


@router.get("/alerts/history", summary="When alerts fired and resolved", response_model=EventList)
def alert_history(queries: Asking, query: Annotated[EventQuery, Query()]) -> dict[str, Any]:
    series = None if query.series is None else canonical(query.series)
    filtered, wanted = query.series or query.match or query.rule, query.test()
    events = queries.store.alerts.history(
        *query.bounds(queries.clock()), None if filtered else query.limit, series
    )
    events = [event for event in events if wanted(event.series, event.alert.rule)][-query.limit :]
    queries.limits.check_answer(len(events), EventBody.model_fields)
    return {"events": list(map(event_body, events))}
