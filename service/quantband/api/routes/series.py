"""`GET /series` and `DELETE /series/{series}`."""

import bisect
from typing import Annotated

from fastapi import APIRouter, Query

from quantband.api.dependencies import Asking, SeriesName
from quantband.api.schemas import SeriesEntry, SeriesPage, problems
from quantband.query.queries import no_series
from quantband.series.name import canonical, parse_name
from quantband.series.selector import Selector

router = APIRouter(tags=["series"])


@router.get("/series", summary="List series, in the order of their names")
def list_series(
    queries: Asking,
    search: Annotated[
        str, Query(max_length=1000, description="Words that must all be in the name or labels, in any case.")
    ] = "",
    match: Annotated[str | None, Query(description='A selector, such as `checkout.*{region="eu"}`.')] = None,
    after: Annotated[str, Query(description="The `next` of the page before.")] = "",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> SeriesPage:
    names = queries.store.catalog.names()
    for word in set(search.lower().split()):
        names = [name for name in names if word in name.lower()]
    if match:
        names = list(filter(Selector.parse(match).matches, names))
    start = bisect.bisect_right(names, after)
    page = names[start : start + limit]
    queries.limits.check_answer(len(page), SeriesEntry.model_fields)
    return SeriesPage(
        series=[_entry(name) for name in page],
        total=len(names),
        next=page[-1] if start + limit < len(names) else None,
    )


@router.delete(
    "/series/{series:name}",
    summary="Remove a series",
    status_code=204,
    responses=problems({403: "Writes are off.", 404: "There is no such series."}),
)
def delete_series(queries: Asking, series: SeriesName) -> None:
    """Removes its state and history, readable or not. The next value for it starts it afresh."""
    if not queries.store.catalog.delete(canonical(series)):
        raise no_series(series)


def _entry(name: str) -> SeriesEntry:
    metric, labels = parse_name(name)
    return SeriesEntry(series=name, metric=metric, labels=labels)
