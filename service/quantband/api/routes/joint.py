"""`GET` and `POST /joint`: one band and one p-value over many series."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from quantband.api.context import Context
from quantband.api.dependencies import Service
from quantband.api.schemas import Answer, WindowBody, encoded, json_answer
from quantband.api.selection import Levels, Period, Selection, parse_levels
from quantband.api.verdicts import (
    RESPONSES,
    JudgedRow,
    LevelList,
    Limits,
    Options,
    judged_rows,
    optional_levels,
    verdict_body,
)
from quantband.series.name import canonical
from quantband.series.ranges import joined
from quantband.series.report import Span, span_body
from quantband.series.view import Reading, SeriesView
from quantband.spelling.quantities import Amount
from quantband.stats.arrays import Flags, Floats
from quantband.stats.bands import JointBands
from quantband.stats.errors import NotEnoughData
from quantband.stats.inference.joint import JointCurve, joint
from quantband.stats.sample.stream import QuantileStream

router = APIRouter(tags=["tests"], responses=RESPONSES)

Null = list[Amount] | dict[str, list[Amount]] | None


class Members(Options, Period):
    series: list[str] = Field([], description="The series, by name. In a query string, repeat it.")
    match: str | None = Field(None, description="Or a selector, such as `checkout.*`.", examples=[None])


class JointQuery(Members):
    levels: Levels = None
    values: str | None = Field(None, description="The null of every series, such as `100,800`.")


class JointQuestion(Members):
    model_config = ConfigDict(extra="forbid")

    levels: LevelList = None
    values: Limits | dict[str, Limits] | None = Field(
        None, description="The null of every series, or one for each by name.", examples=[[100, 800]]
    )


class Member(BaseModel):
    series: str
    window: WindowBody | None = Field(description="Null if the series has nothing in the range.")
    count: int
    stale: bool
    drifting: bool
    quantiles: list[JudgedRow]


class JointAnswer(Answer):
    test: str = Field(description="`curve` against the given values, or else `equality` of the series.")
    statistic: float | None
    p_value: float | None = Field(description="Null if there is not enough data to test equality.")
    reject: bool
    detail: str | None = Field(None, description="Why there is no p-value.")
    alpha: float
    method: str
    alternative: str
    critical: float = Field(description="The band's half-width in standard errors.")
    responsible: list[str] = Field(
        description="The series whose band excludes the null; for equality, the furthest first."
    )
    series: list[Member]


@router.get("/joint", summary="One band and one p-value over many series", response_model=JointAnswer)
def joint_by_query(service: Service, query: Annotated[JointQuery, Query()]) -> Response:
    """Each series keeps its own curve. Without `values`, the test is whether all series have the same one."""
    values = None if query.values is None else [Amount.parse(part) for part in query.values.split(",")]
    return _answer(service, query, parse_levels(query.levels), values)


async def _check_nulls(service: Service, request: Request) -> None:
    """Each value of a null comes back in a row, and too many would take seconds even to validate."""
    service.check_answer((await request.body()).count(b","), JudgedRow)


@router.post(
    "/joint",
    summary="The same, with the question in a body",
    response_model=JointAnswer,
    dependencies=[Depends(_check_nulls)],
)
def joint_by_body(service: Service, question: JointQuestion) -> Response:
    """For a long list of series, or a null for each."""
    return _answer(service, question, optional_levels(question.levels), question.values)


def _answer(service: Context, query: Members, levels: Floats | None, values: Null) -> Response:
    if values is None and query.alternative != "two-sided":
        raise ValueError("a one-sided alternative needs values to test against")
    views = _views(service, query)
    service.check_answer(len(views) * Selection(service, "", views).most_levels(levels), JudgedRow)
    readings = _readings(service, views, query)
    samples = {
        view.name: reading.curve if reading else QuantileStream()
        for view, reading in zip(views, readings, strict=True)
    }
    nulls = None if values is None else _nulls(service, values, list(samples))
    verdict, bands, null, deviates = _judge(joint(samples, levels), query, nulls)
    members = [
        encoded(
            {
                "series": view.name,
                "window": span_body(reading.span) if reading else None,
                "count": int(bands.counts[row]),
                "stale": service.clock() >= view.stale_at,
                "drifting": bool(bands.drifting[row]),
                "quantiles": judged_rows(bands.row(row), null[row], deviates[row]),
            }
        )
        for row, (view, reading) in enumerate(zip(views, readings, strict=True))
    ]
    test = "equality" if values is None else "curve"
    return json_answer(verdict | {"test": test, "critical": bands.critical, "series": members})


def _views(service: Context, query: Members) -> Sequence[SeriesView]:
    if bool(query.series) == (query.match is not None):
        raise ValueError("give either a list of series or a selector to match")
    if query.match is not None:
        return Selection.of(service, match=query.match).live()
    return list({view.name: view for view in service.views(query.series)}.values())


def _readings(service: Context, views: Sequence[SeriesView], period: Period) -> list[Reading | None]:
    """Each series over the period, or None if it has nothing there."""
    now = service.clock()
    if not period.given:
        return [view.reading(period.window, now) for view in views]
    found = Selection(service, "the selection", views).by_series(period)
    service.limits.query.check_windows(sum(map(len, found.values())))
    wholes = [joined(found[view.name]) if found[view.name] else None for view in views]
    return [
        Reading(Span("range", whole.start, whole.end), whole.curve, now >= view.stale_at) if whole else None
        for view, whole in zip(views, wholes, strict=True)
    ]


def _judge(
    together: JointCurve, options: Options, values: list[list[float]] | None
) -> tuple[dict[str, Any], JointBands, Floats, Flags]:
    """The verdict, the band, the null and where that is excluded. With no null, the band needs no test."""
    alpha, method = options.alpha, options.method
    if values is not None:
        result = together.test(values, alpha=alpha, alternative=options.alternative, method=method)
    else:
        try:
            result = together.equality_test(alpha=alpha, method=method)
        except NotEnoughData as error:
            bands = together.bands(alpha, method)
            blank: dict[str, Any] = {"statistic": None, "p_value": None, "reject": False, "responsible": []}
            settings = options.model_dump(include=set(Options.model_fields))
            no_null, nowhere = np.full_like(bands.estimate, np.nan), np.zeros(bands.estimate.shape, np.bool_)
            return blank | settings | {"detail": str(error)}, bands, no_null, nowhere
    verdict = verdict_body(result, options) | {"responsible": result.responsible, "detail": None}
    return verdict, result.bands, result.values, result.deviates


def _nulls(
    service: Context, values: list[Amount] | dict[str, list[Amount]], names: list[str]
) -> list[list[float]]:
    """A row for each series, in its own unit."""
    given = values if isinstance(values, dict) else dict.fromkeys(names, values)
    by_name = {canonical(name): null for name, null in given.items()}
    if unpaired := by_name.keys() ^ set(names):
        raise ValueError(f"values must name just the series chosen, but they differ in {min(unpaired)[:300]}")
    return [service.in_unit_of([name], by_name[name]) for name in names]
