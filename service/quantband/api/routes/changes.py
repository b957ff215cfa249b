"""`GET /change`: whether things got slower at a moment. `GET /explain`: which of them did, and when."""

from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, model_validator

from quantband.api.dependencies import Asking, SeriesName
from quantband.api.schemas import Answer
from quantband.api.significance import RESPONSES
from quantband.query.changes import (
    MOST_JUDGED_LEVELS,
    ChangeOptions,
    change_at,
    describe_change,
    find_change,
    overall_verdict,
)
from quantband.query.parameters import Range, Time
from quantband.query.selection import Selection
from quantband.series.report import finite
from quantband.spelling.notices import warn
from quantband.stats.inference.explanation import MOST_FINDINGS, GroupChange
from quantband.stats.inference.groups import Groups

router = APIRouter(tags=["changes"], responses=RESPONSES)

Selector = Annotated[str, Field(description="A selector.", examples=["checkout.*"])]


class ChangeQuery(ChangeOptions):
    at: Time = Field(description="The moment, such as that of a deploy.")


class PooledChangeQuery(ChangeQuery):
    match: Selector


class ExplainQuery(ChangeOptions, Range):
    match: Selector
    at: Time | None = Field(
        None, description="The moment. Without it, the range is searched: by default the newest 36 windows."
    )

    @model_validator(mode="after")
    def _tell_of_an_unused_range(self) -> Self:
        if self.given and self.at is not None:
            warn("last, start and end were ignored, because at was given. span and before set the two sides.")
        return self


class Side(BaseModel):
    start: str
    end: str
    windows: int
    count: int


class Shift(BaseModel):
    """The interval and the p-value allow for every level, group and moment that was tried."""

    level: float
    before: float | None = Field(description="The quantile of a typical series in a typical window.")
    after: float | None
    ratio: float | None = Field(description="After over before.")
    lower: float | None
    upper: float | None
    p_value: float = Field(description="For a change beyond the tolerance.")


class FindingBody(Shift):
    labels: dict[str, str] = Field(description="Empty if everything moved. `__name__` is the metric.")
    series: int = Field(description="How many series have them.")
    summary: str


class ChangeSummary(Answer):
    series: str
    summary: str
    alpha: float
    tolerance: float


class ChangeAnswer(ChangeSummary):
    verdict: Literal["slower", "faster", "no_clear_change"] = Field(
        description="`slower` if the values rose at any level, even if they fell at another."
    )
    p_value: float
    at: str
    before: Side
    after: Side
    quantiles: list[Shift] = Field(description="The levels that the windows have enough values for.")


class ExplainAnswer(ChangeSummary):
    at: str | None = Field(None, description="Null, like the two sides, if a search found no change.")
    before: Side | None = None
    after: Side | None = None
    findings: list[FindingBody] = Field(description="The strongest first, and none that another explains.")


@router.get("/change/{series:name}", summary="Whether it got slower at a moment", response_model=ChangeAnswer)
def change(queries: Asking, series: SeriesName, query: Annotated[ChangeQuery, Query()]) -> dict[str, Any]:
    """Judged against the ordinary variation between windows, as well as the noise within them."""
    return _change(queries.select(series), query)


@router.get("/change", summary="The same for several series together", response_model=ChangeAnswer)
def pooled_change(queries: Asking, query: Annotated[PooledChangeQuery, Query()]) -> dict[str, Any]:
    """Each series is compared with its own past, and a new one with that of the most alike."""
    return _change(queries.select(match=query.match), query)


@router.get("/explain", summary="Which labels changed, and when", response_model=ExplainAnswer)
def explain(queries: Asking, query: Annotated[ExplainQuery, Query()]) -> dict[str, Any]:
    """Searches every label and pair of labels, and holds its error rate over the whole search."""
    selection = queries.select(match=query.match)
    queries.limits.check_answer(MOST_FINDINGS, FindingBody.model_fields)
    if query.at is None:
        point = find_change(selection, query, query)
    else:
        point = change_at(selection, query.at, query, Groups.by_labels)
    findings = point.search.findings() if point else []
    if len(findings) == MOST_FINDINGS:
        warn(f"The search stopped at {MOST_FINDINGS} findings, and more may have changed.")
    rows = [
        _row(found) | {"labels": found.labels, "series": found.series, "summary": describe_change(found)}
        for found in findings
    ]
    summary = "; ".join(map(describe_change, findings)) or "no clear change"
    return _head(selection, query, summary) | (point.body() if point else {}) | {"findings": rows}


def _change(selection: Selection, query: ChangeQuery) -> dict[str, Any]:
    selection.limits.check_answer(MOST_JUDGED_LEVELS, Shift.model_fields)
    point = change_at(selection, query.at, query, Groups.whole)
    levels = point.search.overall()
    verdict, summary = overall_verdict(levels, query.alpha)
    overall = {"verdict": verdict, "p_value": min(found.p_value for found in levels)}
    return _head(selection, query, summary) | overall | point.body() | {"quantiles": list(map(_row, levels))}


def _head(selection: Selection, query: ChangeOptions, summary: str) -> dict[str, Any]:
    return {"series": selection.name, "summary": summary, "alpha": query.alpha, "tolerance": query.tolerance}


def _row(found: GroupChange) -> dict[str, Any]:
    figures = {"before": found.before, "after": found.before * found.ratio, "ratio": found.ratio}
    figures |= {"lower": found.lower, "upper": found.upper}
    return {"level": found.level, "p_value": found.p_value} | {key: finite(x) for key, x in figures.items()}
