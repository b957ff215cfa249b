"""`GET /deploys` and `POST /deploys`."""

import math
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from quantband.api.dependencies import Asking
from quantband.api.failure_schemas import FailuresCompared
from quantband.api.schemas import Answer, problems
from quantband.gates.deploys import Basis, DeployVerdict, Word, verdict_of
from quantband.query.deploys import Deploy, deploys_of, mark
from quantband.query.parameters import Range, Time
from quantband.query.selection import NotFound
from quantband.series.report import iso_time
from quantband.spelling.notices import warn

router = APIRouter(tags=["deploys"])


class DeploysQuery(Range):
    match: str | None = Field(None, description="A selector. With neither this nor `series`, all pools.")
    series: str | None = Field(None, description="The name of a pool, or of one of its members.")
    limit: int = Field(200, ge=1, le=10_000, description="Of more deploys than this, the newest are given.")


class ReleaseRatio(BaseModel):
    """The new release's quantile over the old one's."""

    level: float
    estimate: float | None
    lower: float | None
    upper: float | None


class DeployBody(BaseModel):
    at: str | None
    series: str = Field(description="The pool's name.", examples=['rpc_ms{job="cart"}'])
    labels: dict[str, str] = Field(
        description="The release's. A mark has `name`.", examples=[{"version": "1.6"}]
    )
    previous: dict[str, str] = Field(description="Those of the release that it is judged against.")
    rollback: bool
    verdict: Word
    summary: str
    final: bool = Field(description="Whether the verdict will no longer change.")
    basis: Basis | None = Field(description="Null if there is nothing to compare.")
    quantiles: list[ReleaseRatio]
    failures: FailuresCompared | None = Field(description="Null where outcomes are unknown.")


class DeploysBody(Answer):
    deploys: list[DeployBody] = Field(description="Oldest first.")


class NewMark(BaseModel):
    model_config = ConfigDict(extra="forbid")

    match: str = Field(description="A selector for the series that it may affect.")
    name: str = Field(min_length=1, max_length=200, examples=["new cache size"])
    at: Time | None = Field(None, description="By default, now.")


class MarkBody(Answer):
    match: str
    name: str
    at: str | None


@router.get("/deploys", summary="Deploys, each with a verdict", responses=problems({404: "Nothing matches."}))
def list_deploys(queries: Asking, query: Annotated[DeploysQuery, Query()]) -> DeploysBody:
    """Valid however often it is asked. With no range, all that are known."""
    is_all = query.series is None and query.match is None
    try:
        selection = queries.select(query.series, "*" if is_all else query.match)
    except NotFound:
        if not is_all:
            raise
        return DeploysBody(deploys=[])
    deploys = deploys_of(selection, *(selection.bounds(query) if query.given else (-math.inf, math.inf)))
    if len(deploys) > query.limit:
        warn(
            f"There are {len(deploys):,} deploys, and these are the newest; narrow the range, or raise limit."
        )
    deploys = deploys[-query.limit :]
    queries.limits.check_answer(3 * len(deploys), DeployBody.model_fields)
    return DeploysBody(deploys=[_body(own, verdict_of(queries, own)) for own in deploys])


@router.post(
    "/deploys", summary="Mark a deploy that no label shows", responses=problems({403: "Writes are off."})
)
def mark_deploy(queries: Asking, body: NewMark) -> MarkBody:
    """It is safe to send again. With no `at`, a repeat within ten minutes is the same mark."""
    own = mark(queries, body.match, body.name, body.at)
    return MarkBody(match=own.match, name=own.name, at=iso_time(own.at))


def _body(deploy: Deploy, verdict: DeployVerdict) -> DeployBody:
    return DeployBody(
        at=iso_time(deploy.at),
        series=deploy.series,
        labels=dict(deploy.labels),
        previous=dict(deploy.previous),
        rollback=deploy.is_rollback,
        verdict=verdict.verdict,
        summary=verdict.summary,
        final=verdict.is_final,
        basis=verdict.basis,
        quantiles=[ReleaseRatio(**msgspec.structs.asdict(own)) for own in verdict.ratios],
        failures=FailuresCompared(**verdict.failures) if verdict.failures else None,
    )
