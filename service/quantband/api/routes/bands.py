"""`GET /bands/{series}`."""

from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Query, Response

from quantband.api.dependencies import SeriesName, Service
from quantband.api.schemas import BandsBody, problems
from quantband.series.report import bands_body

router = APIRouter(tags=["bands"])


@router.get(
    "/bands/{series:name}",
    summary="A series' quantile curve, with its confidence band",
    response_model=BandsBody,
    responses=problems(
        {404: "There is no such series.", 500: "The series' stored state is damaged or newer."}
    ),
)
def bands(
    service: Service,
    series: SeriesName,
    window: Annotated[
        Literal["current", "all"],
        Query(description="`current` is the two live windows together; `all` is every value so far."),
    ] = "current",
    alpha: Annotated[
        float, Query(gt=0, lt=1, description="The chance that the band misses at any level.")
    ] = 0.05,
    method: Literal["bootstrap", "bridge"] = "bootstrap",
) -> Response:
    """The band holds the true curve at all levels at once. The answer includes every acknowledged value."""
    view = service.view(series)
    reading = view.reading(window, service.clock())
    body = bands_body(view.name, reading.span, view.bands(window, alpha, method), stale=reading.stale)
    return Response(msgspec.json.encode(body), media_type="application/json")
