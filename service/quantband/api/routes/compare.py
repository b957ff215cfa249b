"""`GET /compare`: two series, or two stretches of one."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import Field, ValidationError

from quantband.api.dependencies import Service
from quantband.api.selection import Duration, Levels, Match, Period, Selection, Time, parse_levels
from quantband.api.verdicts import (
    RESPONSES,
    Interval,
    Options,
    Row,
    SampleBody,
    Verdict,
    sample_body,
    verdict_body,
)
from quantband.series.report import iso_time, quantiles_body
from quantband.series.view import Reading
from quantband.spelling.faults import cause_of
from quantband.spelling.notices import warn
from quantband.spelling.parameters import Tolerance
from quantband.stats.inference.two_samples import Comparison, compare

router = APIRouter(tags=["tests"], responses=RESPONSES)


class CompareQuery(Options, Period):
    """The period is that of both sides, unless a side has one of its own."""

    a: str | None = Field(None, description="The reference series.")
    a_match: Match | None = None
    b: str | None = Field(None, description="The series to judge. By default a, over another period.")
    b_match: Match | None = None
    offset: Duration | None = Field(None, description="Such as `1h`: read a that long before b's period.")
    a_window: Literal["current", "all"] | None = None
    a_last: Duration | None = None
    a_start: Time | None = None
    a_end: Time | None = None
    b_window: Literal["current", "all"] | None = None
    b_last: Duration | None = None
    b_start: Time | None = None
    b_end: Time | None = None
    tolerance: Tolerance = Field(0.0, description="The change that does not count: `5%` of a, or 0.05.")
    levels: Levels = None

    def own_period(self, side: str) -> Period | None:
        parts = {name: getattr(self, f"{side}_{name}") for name in Period.model_fields}
        given = {name: part for name, part in parts.items() if part is not None}
        try:
            return Period(**given) if given else None
        except ValidationError as error:
            raise ValueError(f"the period of {side}: {cause_of(error.errors()[0])}") from None


class DifferenceRow(Row):
    """`estimate`, `lower` and `upper` are for b − a."""

    a: float
    b: float
    ratio: Interval = Field(description="For b / a. All null where a's estimate is not positive.")
    deviates: bool = Field(description="The band excludes every change within the tolerance.")


class CompareAnswer(Verdict):
    a: SampleBody
    b: SampleBody
    tolerance: float
    quantiles: list[DifferenceRow]


@router.get("/compare", summary="Whether b differs from a, and by how much", response_model=CompareAnswer)
def compare_samples(service: Service, query: Annotated[CompareQuery, Query()]) -> dict[str, Any]:
    """`tolerance=0.05&alternative=greater` asks whether b is more than 5% above a at some level.

    The samples are taken to be independent, so two periods of one series should not overlap.
    """
    levels, a_period, b_period = parse_levels(query.levels), query.own_period("a"), query.own_period("b")
    if query.offset and a_period:
        raise ValueError("give offset or a period of a's own, not both")
    named_b = query.b is not None or query.b_match is not None
    if not (named_b or query.offset or a_period or b_period):
        raise ValueError("there is nothing to compare with; give b, or an offset such as 1h, or a_start")
    first = Selection.of(service, query.a, query.a_match)
    second = Selection.of(service, query.b, query.b_match) if named_b else first
    service.check_answer(first.most_levels(levels), DifferenceRow)
    b = second.read(b_period or query, levels)
    a = first.read(_before(b, query.offset) if query.offset else a_period or query, levels)
    _warn_if_unlike(first, a, second, b)
    result = compare(
        a.curve,
        b.curve,
        alpha=query.alpha,
        tolerance=query.tolerance,
        alternative=query.alternative,
        method=query.method,
    )
    return verdict_body(result, query) | {
        "a": sample_body(first.name, a),
        "b": sample_body(second.name, b),
        "tolerance": result.tolerance,
        "quantiles": _rows(result, a, b),
    }


def _warn_if_unlike(first: Selection, a: Reading, second: Selection, b: Reading) -> None:
    if (unit := first.unit()) and (other := second.unit()) and unit != other:
        warn(f"a is in {unit} and b in {other}, and their values were compared as they are.")
    starts, ends = (
        [time for time in times if time is not None]
        for times in ((a.span.start, b.span.start), (a.span.end, b.span.end))
    )
    if max(starts) < min(ends) and {view.name for view in first.views} & {view.name for view in second.views}:
        warn(
            f"The two periods overlap from {iso_time(max(starts))} to {iso_time(min(ends))}, so the values "
            "of that time are on both sides, and any change looks smaller than it is. "
            "To compare before and after a moment, use /change."
        )


def _before(reading: Reading, offset: float) -> Period:
    start, end = (None if time is None else time - offset for time in (reading.span.start, reading.span.end))
    return Period.model_construct(start=start, end=end)


def _rows(result: Comparison, a: Reading, b: Reading) -> list[dict[str, Any]]:
    columns = (a.curve.estimate.tolist(), b.curve.estimate.tolist(), result.deviates.tolist())
    return [
        row | {"a": before, "b": after, "ratio": ratio, "deviates": deviates}
        for row, ratio, before, after, deviates in zip(
            quantiles_body(result.difference), quantiles_body(result.ratio), *columns, strict=True
        )
    ]
