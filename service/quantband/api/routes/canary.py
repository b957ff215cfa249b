"""The canary gate: `GET /canary` for Argo Rollouts, and `POST /canary/flagger` for Flagger."""

import hashlib
import math
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from quantband.alerts.canary import GATE_LEVELS, Outcome, gate
from quantband.api.context import Context
from quantband.api.dependencies import Service
from quantband.api.problems import Problem
from quantband.api.schemas import WindowBody, problems
from quantband.api.selection import Levels, Range, Selection, Time, parse_levels
from quantband.series.ranges import joined
from quantband.series.report import Span, level_name, quantiles_body, span_body
from quantband.series.selector import Selector

router = APIRouter(tags=["canary"])

_POOLED = "A series, or a selector whose series are pooled."


class GateQuery(BaseModel):
    canary: str = Field(description=_POOLED, examples=['checkout.latency{track="canary"}'])
    baseline: str = Field(description=_POOLED, examples=['checkout.latency{track="stable"}'])
    start: Time | None = Field(
        None, description="When the rollout began. By default, the canary's first window."
    )
    levels: Levels = None
    tolerance: float = Field(0.1, ge=0, le=1e6, description="How much higher the canary may be; 10% is 0.1.")
    alpha: float = Field(
        0.05, gt=0, lt=1, description="The chance of a wrong verdict, over all polls together."
    )


class FlaggerMetadata(GateQuery):
    """The webhook's `metadata`. Flagger sends every value as text."""

    model_config = ConfigDict(extra="forbid")

    inconclusive: Literal["wait", "pass"] = Field(
        "wait", description="Whether an open verdict answers 425 or 200."
    )


class FlaggerCall(BaseModel):
    name: str = ""
    namespace: str = ""
    checksum: str = Field("", description="Changes with each rollout.")
    metadata: FlaggerMetadata


class LevelVerdict(BaseModel):
    """The ratio canary / baseline at one level."""

    level: float
    estimate: float | None
    lower: float | None
    upper: float | None
    verdict: Outcome


class GateBody(BaseModel):
    verdict: Outcome
    reason: str
    window: WindowBody | None = None
    canary_count: int = 0
    baseline_count: int = 0
    quantiles: list[LevelVerdict] = []


@router.get("/canary", summary="Pass, fail or inconclusive for a canary")
def canary(service: Service, query: Annotated[GateQuery, Query()]) -> GateBody:
    """Valid however often it is polled. A side with no data yet is inconclusive, not an error."""
    return _decide(service, query, query.start)


@router.post(
    "/canary/flagger",
    summary="The canary gate as a Flagger webhook",
    responses=problems({412: "The canary fails.", 425: "Inconclusive so far."}),
)
def flagger(service: Service, call: FlaggerCall) -> GateBody:
    """200 passes. Data counts from the rollout's first call, which leaves out earlier canaries."""
    query, start = call.metadata, call.metadata.start
    if start is None and call.checksum and (members := _members(service, query.canary)):
        rollout = hashlib.sha256(repr((call.namespace, call.name, call.checksum)).encode()).hexdigest()
        start = service.store.alerts.rollout_start(members.views[0].name, rollout.encode(), service.clock())
    body = _decide(service, query, start)
    if body.verdict == "pass" or (body.verdict == "inconclusive" and query.inconclusive == "pass"):
        return body
    raise Problem(412 if body.verdict == "fail" else 425, body.reason, **body.model_dump(exclude={"reason"}))


def _members(service: Context, text: str) -> Selection | None:
    """The series of exactly that name if there is one, or else those that the text matches as a selector."""
    for attempt in ({"series": text}, {"match": text}):
        try:
            return Selection.of(service, **attempt)
        except Problem as problem:
            if problem.status_code != 404:
                raise
        except ValueError:
            Selector.parse(text)
    return None


def _decide(service: Context, query: GateQuery, start: float | None) -> GateBody:
    levels = parse_levels(query.levels)
    canary, baseline = _members(service, query.canary), _members(service, query.baseline)
    new = canary.windows(Range.model_construct(start=start)) if canary else []
    if canary is None or not new:
        return GateBody(verdict="inconclusive", reason=f"the canary {query.canary[:300]} has no values yet")
    if baseline and {view.name for view in baseline.views} & {view.name for view in canary.views}:
        raise ValueError("the canary and the baseline share a series; they must be apart")
    b = joined(new)
    old = baseline.windows(Range.model_construct(start=b.start, end=b.end)) if baseline else []
    if not old:
        reason = f"the baseline {query.baseline[:300]} has no values from the canary's time"
        return GateBody(verdict="inconclusive", reason=reason)
    a = joined(old)
    result = gate(a.curve, b.curve, GATE_LEVELS if levels is None else levels, query.tolerance, query.alpha)
    rows = [
        LevelVerdict.model_validate(row | {"verdict": outcome})
        for row, outcome in zip(quantiles_body(result.ratio), result.outcomes, strict=True)
    ]
    return GateBody(
        verdict=result.outcome,
        reason=_reason(result.outcome, rows, query.tolerance),
        window=WindowBody(**span_body(Span("range", b.start, b.end))),
        canary_count=b.curve.count,
        baseline_count=a.curve.count,
        quantiles=rows,
    )


def _reason(outcome: Outcome, rows: list[LevelVerdict], tolerance: float) -> str:
    at = ", ".join(
        f"{level_name(row.level)} (×{math.nan if row.estimate is None else row.estimate:.3g})"
        for row in rows
        if row.verdict == outcome
    )
    claim = {"fail": "is more than", "pass": "is no more than", "inconclusive": "may or may not be more than"}
    return f"the canary {claim[outcome]} {tolerance * 100:g}% above the baseline at {at}"
