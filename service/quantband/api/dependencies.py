"""What routes ask for in their signatures."""

from typing import Annotated

from fastapi import Depends, Path, Request
from starlette.convertors import PathConvertor, register_url_convertor

from quantband.api.context import Context
from quantband.query.queries import Queries


class _NameConvertor(PathConvertor):
    """`{series:name}` takes the whole rest of a path. Starlette's own `path` stops at a newline."""

    regex = r"[\s\S]+"


register_url_convertor("name", _NameConvertor())


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def _queries(request: Request) -> Queries:
    return (await _context(request)).queries


Service = Annotated[Context, Depends(_context)]
Asking = Annotated[Queries, Depends(_queries)]
SeriesName = Annotated[
    str,
    Path(
        description="The name, percent-encoded. Labels may come in any order.", examples=["checkout.latency"]
    ),
]
"""For a route that ends in `{series:name}`."""
