"""`GET /history/{series}`: bands over time."""

from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
import numpy as np
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from quantband.api.dependencies import SeriesName, Service
from quantband.api.schemas import Answer, encoded, json_answer, problems
from quantband.api.selection import By, Duration, Levels, Match, Range, Selection, listed, parse_levels
from quantband.series.ranges import in_steps
from quantband.series.report import finite, iso_time, level_name
from quantband.series.windows import WindowCurve
from quantband.spelling.notices import warn
from quantband.spelling.parameters import Alpha
from quantband.stats.bands import Bands

router = APIRouter(tags=["history"], responses=problems({404: "There is no such series."}))

_EDGES = ("", "_lower", "_upper")


class HistoryQuery(Range):
    step: Duration | None = Field(None, description="Join windows into steps of this length, such as `1h`.")
    levels: Levels = None
    alpha: Alpha = Field(0.05, description="The chance that one point's band misses at any level.")


class PooledHistoryQuery(HistoryQuery):
    match: Match
    by: By = Field(default=[])


class Point(BaseModel):
    """One window. Each level adds three columns, such as `p99`, `p99_lower` and `p99_upper`."""

    model_config = ConfigDict(extra="allow")

    time: str = Field(description="The start of the window.", examples=["2026-12-21T10:00:00Z"])
    end: str
    count: int
    drifting: bool


class HistoryBody(Answer):
    series: str
    alpha: float
    stale: bool
    unit: str | None
    levels: list[float]
    points: list[Point] = Field(description="Oldest first. A window with no values has no point.")


class HistoryGroup(HistoryBody):
    labels: dict[str, str] = Field(description="Without a label that the pool's series lack.")


class GroupedHistory(Answer):
    groups: list[HistoryGroup]


@router.get("/history/{series:name}", summary="A series' bands over time", response_model=HistoryBody)
def history(service: Service, series: SeriesName, query: Annotated[HistoryQuery, Query()]) -> Response:
    """A flat row for each kept window, open ones included, which a Grafana JSON data source can plot."""
    selection = Selection.of(service, series)
    return json_answer(_body(selection, query, _step(selection, query)))


@router.get(
    "/history",
    summary="The bands over time of several series pooled",
    response_model=HistoryBody | GroupedHistory,
)
def pooled_history(service: Service, query: Annotated[PooledHistoryQuery, Query()]) -> Response:
    selection = Selection.of(service, match=query.match)
    step = _step(selection, query, listed(query.by))
    if not query.by:
        return json_answer(_body(selection, query, step))
    pools = selection.split(listed(query.by), query, step)
    return json_answer({"groups": [{"labels": labels} | _body(pool, query, step) for labels, pool in pools]})


def _step(selection: Selection, query: HistoryQuery, by: Sequence[str] = ()) -> float:
    """Checks the answer's size too."""
    bounds, levels = selection.bounds(query), selection.most_levels(parse_levels(query.levels))
    step = selection.affordable(*bounds, query.step or 0)
    selection.service.limits.query.check_answer(
        selection.most_points(by, *bounds, step) * levels, len(_EDGES)
    )
    return step


def _body(selection: Selection, query: HistoryQuery, step: float) -> dict[str, Any]:
    levels = selection.levels(parse_levels(query.levels))
    kept = selection.windows(query, step)
    longer = [window.end for window in kept if window.end - window.start > max(step, selection.width)]
    if query.step and longer:
        warn(
            f"Points up to {iso_time(max(longer))} are longer than the step, as no shorter windows are kept."
        )
    windows = in_steps(kept, step)
    columns = [level_name(level) + edge for level in levels for edge in _EDGES]
    return {
        "warnings": [],
        "series": selection.name,
        "alpha": query.alpha,
        "stale": selection.stale,
        "unit": selection.unit(),
        "levels": levels.tolist(),
        "points": [_point(window, window.curve.at(levels).bands(query.alpha), columns) for window in windows],
    }


def _point(window: WindowCurve, bands: Bands, columns: list[str]) -> msgspec.Raw:
    point: dict[str, Any] = {"time": iso_time(window.start), "end": iso_time(window.end)}
    point |= {"count": bands.count, "drifting": bands.drifting}
    numbers = np.array([bands.estimate, bands.lower, bands.upper]).T.ravel().tolist()
    return encoded(point | dict(zip(columns, map(finite, numbers), strict=True)))
