"""The canary gate: `GET /canary` for Argo Rollouts, and `POST /canary/flagger` for Flagger."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from quantband.api.dependencies import Asking
from quantband.api.failure_schemas import FailuresCompared
from quantband.api.problems import Problem
from quantband.api.schemas import Answer, WindowBody, problems
from quantband.gates.canary import Outcome
from quantband.gates.decision import GateQuery, decide, rollout_start
from quantband.series.report import iso_time

router = APIRouter(tags=["canary"])


class CanaryQuery(GateQuery):
    rollout: str | None = Field(
        None, description="Any name for this rollout, in place of `start`. Values count from its first call."
    )


class FlaggerMetadata(GateQuery):
    """The webhook's `metadata`. Flagger sends every value as text."""

    model_config = ConfigDict(extra="forbid")

    inconclusive: Literal["wait", "pass"] = Field(
        "wait", description="Whether an open verdict answers 425 or 200. A silent side always answers 425."
    )


class FlaggerCall(BaseModel):
    name: str = ""
    namespace: str = ""
    checksum: str = Field("", description="Changes with each revision.")
    metadata: FlaggerMetadata

    @property
    def canary(self) -> str:
        return repr((self.namespace, self.name, self.metadata.canary))


class LevelVerdict(BaseModel):
    """The ratio canary / baseline at one level."""

    level: float
    estimate: float | None
    lower: float | None
    upper: float | None
    verdict: Outcome


class GateBody(Answer):
    verdict: Outcome
    reason: str
    silent: bool = Field(default=False, description="A side has no recent values, or none from this rollout.")
    window: WindowBody | None = None
    canary_count: int = 0
    baseline_count: int = 0
    canary_pods: int = 0
    baseline_pods: int = 0
    quantiles: list[LevelVerdict] = Field(default=[])
    failures: FailuresCompared | None = Field(default=None, description="Null where outcomes are unknown.")


class Begun(BaseModel):
    start: str | None


@router.get("/canary", summary="Pass, fail or inconclusive for a canary")
def canary(queries: Asking, query: Annotated[CanaryQuery, Query()]) -> GateBody:
    """Valid however often it is polled. A side with no recent data is inconclusive, not an error."""
    return GateBody(**decide(queries, query, query.canary, query.rollout))


@router.post("/canary/flagger/start", summary="Begin a rollout, as Flagger's pre-rollout webhook")
def flagger_start(queries: Asking, call: FlaggerCall) -> Begun:
    """The canary's values count from now, even if this revision was tried before."""
    start = rollout_start(queries, call.metadata, call.canary, call.checksum, again=True)
    return Begun(start=iso_time(start))


@router.post(
    "/canary/flagger",
    summary="The canary gate as a Flagger webhook",
    responses=problems({412: "The canary fails.", 425: "Inconclusive so far."}),
)
def flagger(queries: Asking, call: FlaggerCall) -> GateBody:
    """200 passes. Data counts from the rollout's first call, which leaves out earlier canaries."""
    query = call.metadata
    body = GateBody(**decide(queries, query, call.canary, call.checksum))
    may_go_on = body.verdict == "inconclusive" and query.inconclusive == "pass" and not body.silent
    if body.verdict == "pass" or may_go_on:
        return body
    raise Problem(412 if body.verdict == "fail" else 425, body.reason, **body.model_dump(exclude={"reason"}))
