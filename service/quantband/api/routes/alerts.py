"""`GET /alerts` and `GET /alerts/history`."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from quantband.api.dependencies import Asking
from quantband.query.alerts import AlertFilter, EventQuery, active_alerts, past_events

router = APIRouter(tags=["alerts"])


class _AlertFields(BaseModel):
    series: str
    rule: str = Field(examples=["baseline"])
    kind: Literal["slo", "baseline", "failures", "silence"]
    severity: str = Field(examples=["warning"])
    since: str = Field(description="When the alert entered its state, in event time.")
    summary: str
    level: float | None = Field(
        description="The level that departs most; null for failures and silence.", examples=[0.99]
    )
    estimate: float
    lower: float | None
    upper: float | None
    expected: float = Field(description="The SLO's limit, or the centre of the baseline.")
    statistic: float
    p_value: float
    count: int
    note: str = Field(description="What else the evidence shows, which `summary` has too.")
    members: list[str] = Field(description="The worst members, if `series` names a pool.")
    labels: dict[str, str] = Field({}, description="The rule's. An event leaves them out if there are none.")
    annotations: dict[str, str] = Field({}, description="The same.")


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
    reason: Literal["violation", "recovered", "new_normal", "rule_changed", "gone"]


class AlertList(BaseModel):
    alerts: list[AlertBody]


class EventList(BaseModel):
    events: list[EventBody] = Field(description="Oldest first.")


@router.get("/alerts", summary="Pending and firing alerts", response_model=AlertList)
def alerts(queries: Asking, query: Annotated[AlertFilter, Query()]) -> dict[str, Any]:
    return {"alerts": active_alerts(queries, query, AlertBody.model_fields)}


@router.get(
    "/alerts/history",
    summary="When alerts fired and resolved",
    response_model=EventList,
    response_model_exclude_unset=True,
)
def alert_history(queries: Asking, query: Annotated[EventQuery, Query()]) -> dict[str, Any]:
    return {"events": past_events(queries, query, EventBody.model_fields)}
