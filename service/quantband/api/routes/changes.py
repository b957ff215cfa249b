"""`GET /change`: whether things got slower at a moment. `GET /explain`: which of them did, and when."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, model_validator
from scipy.special import ndtr

from quantband.api.dependencies import Asking, SeriesName
from quantband.api.failure_schemas import FailuresCompared
from quantband.api.schemas import Answer
from quantband.api.significance import RESPONSES
from quantband.query.causes import PoolShift, credible, pool_shifts, sentence, summary, unless_down
from quantband.query.changes import (
    MOST_JUDGED_LEVELS,
    ChangeOptions,
    change_at,
    check_resolution,
    clearest_level,
    describe_change,
    find_change,
    searched_range,
)
from quantband.query.episodes import ChangePoint
from quantband.query.outages import FailureShift, failures_at, find_outage
from quantband.query.parameters import Range, Time
from quantband.query.selection import Selection
from quantband.series.report import finite, iso_time
from quantband.series.windows import WindowCurve
from quantband.spelling.notices import collecting, warn
from quantband.spelling.quantities import level_name
from quantband.stats.arrays import SMALLEST_P_VALUE, Flags
from quantband.stats.inference.explanation import MOST_FINDINGS, GroupChange
from quantband.stats.inference.groups import Groups

router = APIRouter(tags=["changes"], responses=RESPONSES)

_NO_CHANGE = "no clear change"

Selector = Annotated[str, Field(description="A selector.", examples=["checkout.*"])]


class ChangeQuery(ChangeOptions):
    at: Time = Field(description="The moment, such as that of a deploy.")


class PooledChangeQuery(ChangeQuery):
    match: Selector


class ExplainQuery(ChangeOptions, Range):
    match: Selector | None = None
    series: str | None = Field(None, description="The name of a series or a pool, in place of `match`.")
    at: Time | None = Field(
        None, description="The moment. Without it, the latest change in the range: by default 36 windows."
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


class PoolLevel(BaseModel):
    level: float
    before: float | None
    after: float | None
    ratio: float | None = Field(description="After over before, with the band that `/compare` gives.")
    lower: float | None
    upper: float | None


class PoolChange(BaseModel):
    """The quantiles of all the values together, as a chart shows them."""

    start: str = Field(description="Of the time that `after` is over.")
    end: str
    quantiles: list[PoolLevel]


class FindingBody(Shift):
    labels: dict[str, str] = Field(description="Empty if everything moved. `__name__` is the metric.")
    series: int = Field(description="How many series have them.")
    summary: str


class FailingPlace(FailuresCompared):
    labels: dict[str, str]
    summary: str


class FailuresChange(FailuresCompared):
    start: str = Field(description="Of the time that `new` is over.")
    end: str
    findings: list[FailingPlace] = Field(description="Where more fail, unless everywhere. For `/explain`.")


class ChangeSummary(Answer):
    series: str
    summary: str
    alpha: float
    tolerance: float
    ended: bool = Field(False, description="Whether the change is over. `after` is then the time it lasted.")
    failures: FailuresChange | None = Field(None, description="Null where outcomes are unknown.")


class ChangeAnswer(ChangeSummary):
    verdict: Literal["slower", "faster", "no_clear_change"] = Field(
        description="`slower` if the values rose at any level, whatever the others did, or if more fail."
    )
    p_value: float
    at: str
    before: Side
    after: Side
    pool: PoolChange
    quantiles: list[Shift] = Field(description="The levels that the windows have enough values for.")


class ExplainAnswer(ChangeSummary):
    at: str | None = Field(None, description="Null, like the two sides, if a search found no change.")
    before: Side | None = None
    after: Side | None = None
    pool: PoolChange | None = None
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
    selection = queries.select(query.series, query.match)
    # The pool has half as many rows as there may be findings, so this allows for it twice over.
    queries.limits.check_answer(MOST_FINDINGS, [*FindingBody.model_fields, *PoolLevel.model_fields])
    if (at := query.at) is None:
        point, failures = _latest(selection, query)
    else:
        failures = failures_at(selection, at, query, by_labels=True)
        point = unless_down(failures, lambda: change_at(selection, at, query, Groups.by_labels))
    if point is None:
        return _without_latency(selection, query, failures) | {"findings": []}
    findings = credible(point.search.findings(), failures)
    if len(findings) == MOST_FINDINGS:
        warn(f"The search stopped at {MOST_FINDINGS} findings, and more may have changed.")
    rows = [
        _row(found)
        | {"labels": found.labels, "series": found.series, "summary": describe_change(found, point.has_ended)}
        for found in findings
    ]
    return _body(selection, query, point, findings, failures) | {"findings": rows}


def _latest(selection: Selection, query: ExplainQuery) -> tuple[ChangePoint | None, FailureShift | None]:
    """The latest change in latency and the latest in failures, unless one was over before the other began."""
    with collecting():
        outage = find_outage(selection, *searched_range(selection, query), query)
    point = unless_down(outage, lambda: find_change(selection, query, query))
    if point is None:
        return None, outage
    if outage is None or (outage.has_ended and outage.end < point.at):
        return point, failures_at(selection, point.at, query, by_labels=True)
    is_over = point.has_ended and point.bounds(point.after)[1] < outage.at
    return None if is_over or not credible(point.search.findings(), outage) else point, outage


def _change(selection: Selection, query: ChangeQuery) -> dict[str, Any]:
    selection.limits.check_answer(MOST_JUDGED_LEVELS, [*Shift.model_fields, *PoolLevel.model_fields])
    failures = failures_at(selection, query.at, query, by_labels=False)
    point = unless_down(failures, lambda: change_at(selection, query.at, query, Groups.whole))
    levels = point.search.overall() if point else []
    told = clearest_level(credible(levels, failures), query.alpha)
    verdict = "no_clear_change" if told is None else "slower" if told.ratio > 1 else "faster"
    p_value = min((found.p_value for found in levels), default=1.0)
    if failures and failures.change.is_more:
        # Programs stop a release on this word, so a new one would let an outage through.
        verdict = "slower"
        p_value = min(p_value, max(2 * float(ndtr(-failures.change.rise.score)), SMALLEST_P_VALUE))
    body = (
        _body(selection, query, point, [told] if told else [], failures)
        if point
        else _without_latency(selection, query, failures)
    )
    return body | {"verdict": verdict, "p_value": p_value, "quantiles": list(map(_row, levels))}


def _without_latency(
    selection: Selection, query: ChangeOptions, failures: FailureShift | None
) -> dict[str, Any]:
    if failures is None:
        return _head(selection, query, None, None)
    after = _side_of(failures.after)
    was_down = "every request before it failed, so there is no latency to compare with"
    return _head(selection, query, None if failures.sentence else was_down, failures) | {
        "at": iso_time(failures.at),
        "before": _side_of(failures.before),
        "after": after,
        "ended": failures.has_ended,
        "pool": {"start": after["start"], "end": after["end"], "quantiles": []},
    }


def _body(
    selection: Selection,
    query: ChangeOptions,
    point: ChangePoint,
    findings: Sequence[GroupChange],
    failures: FailureShift | None,
) -> dict[str, Any]:
    pool, after = pool_shifts(selection, point, query.alpha), _side(point, point.after)
    if not (findings or (failures and failures.sentence)):
        check_resolution(point.panel, query)
        _warn_if_moved(pool, query.tolerance)
    rows = [{key: finite(x) for key, x in asdict(own).items()} for own in pool]
    latency = sentence(selection, point, pool, findings, query.tolerance) if findings else None
    return _head(selection, query, latency, failures) | {
        "at": iso_time(point.at),
        "before": _side(point, point.before),
        "after": after,
        "ended": point.has_ended and not (failures and failures.sentence and not failures.has_ended),
        "pool": {"start": after["start"], "end": after["end"], "quantiles": rows},
    }


def _warn_if_moved(pool: Sequence[PoolShift], tolerance: float) -> None:
    moved = max(pool, key=lambda own: max(own.least(True), own.least(False)))
    if max(moved.least(True), moved.least(False)) > 1 + tolerance:
        warn(
            f"The {level_name(moved.level)} of all the values together went from {moved.before:.4g} to "
            f"{moved.after:.4g}, though no series clearly changed. Traffic may have moved between series, "
            "new pods may have warmed up, or the windows may vary too much to tell."
        )


def _side(point: ChangePoint, slots: Flags) -> dict[str, Any]:
    start, end = map(iso_time, point.bounds(slots))
    count = int(point.panel.counts[:, slots].sum())
    return {"start": start, "end": end, "windows": int(slots.sum()), "count": count}


def _side_of(windows: Sequence[WindowCurve]) -> dict[str, Any]:
    start, end = min(own.start for own in windows), max(own.end for own in windows)
    counts = {"windows": len({own.start for own in windows}), "count": sum(own.count for own in windows)}
    return {"start": iso_time(start), "end": iso_time(end)} | counts


def _head(
    selection: Selection, query: ChangeOptions, latency: str | None, failures: FailureShift | None
) -> dict[str, Any]:
    return {
        "series": selection.name,
        "summary": summary(failures, latency) or _NO_CHANGE,
        "alpha": query.alpha,
        "tolerance": query.tolerance,
        "failures": _failures(failures) if failures else None,
    }


def _failures(shift: FailureShift) -> dict[str, Any]:
    after = _side_of(shift.after)
    places = [own.change.body() | {"labels": own.labels, "summary": own.summary} for own in shift.places]
    return shift.change.body() | {"start": after["start"], "end": after["end"], "findings": places}


def _row(found: GroupChange) -> dict[str, Any]:
    figures = {"before": found.before, "after": found.before * found.ratio, "ratio": found.ratio}
    figures |= {"lower": found.lower, "upper": found.upper}
    return {"level": found.level, "p_value": found.p_value} | {key: finite(x) for key, x in figures.items()}
