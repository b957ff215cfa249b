"""`GET /share/{series}`: the share of values under a limit."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from quantband.api.dependencies import Asking, SeriesName
from quantband.api.schemas import Answer, problems
from quantband.api.significance import SampleBody, sample_body
from quantband.query.parameters import MOST_LEVELS, Match, Period, listed
from quantband.query.selection import Selection
from quantband.spelling.parameters import Alpha
from quantband.spelling.quantities import Amount
from quantband.stats.inference.shares import shares_below

router = APIRouter(
    tags=["bands"], responses=problems({404: "There is no such series, or it has nothing in the range."})
)


class ShareQuery(Period):
    below: list[str] = Field(
        description="Limits, as numbers or durations. Repeat it, or use commas.", examples=[["300ms"]]
    )
    alpha: Alpha = Field(0.05, description="The chance that the band misses at any limit.")


class PooledShareQuery(ShareQuery):
    match: Match


class ShareRow(BaseModel):
    below: float = Field(description="The limit, in the series' unit. A value equal to it counts.")
    estimate: float
    lower: float
    upper: float


class ShareAnswer(SampleBody, Answer):
    alpha: float
    unit: str | None
    shares: list[ShareRow]


@router.get("/share/{series:name}", summary="The share of values under a limit", response_model=ShareAnswer)
def share(queries: Asking, series: SeriesName, query: Annotated[ShareQuery, Query()]) -> dict[str, Any]:
    """The band holds at all the limits at once, and allows for slow values that come in clumps."""
    return _body(queries.select(series), query)


@router.get("/share", summary="The same for several series pooled", response_model=ShareAnswer)
def pooled_share(queries: Asking, query: Annotated[PooledShareQuery, Query()]) -> dict[str, Any]:
    return _body(queries.select(match=query.match), query)


def _body(selection: Selection, query: ShareQuery) -> dict[str, Any]:
    if not 0 < len(given := listed(query.below)) <= MOST_LEVELS:
        raise ValueError(f"below has {len(given)} limits; give from 1 to {MOST_LEVELS}")
    selection.limits.check_answer(len(given), ShareRow.model_fields)
    limits, reading = np.array(selection.in_unit(list(map(Amount.parse, given)))), selection.read(query)
    rows = np.column_stack([limits, *shares_below(reading.curve, limits, query.alpha)]).tolist()
    return sample_body(selection.name, reading) | {
        "alpha": query.alpha,
        "unit": selection.unit(),
        "shares": [dict(zip(ShareRow.model_fields, row, strict=True)) for row in rows],
    }
