"""What routes ask for in their signatures."""

import zlib
from typing import Annotated

from fastapi import Depends, Path, Request
from starlette.concurrency import run_in_threadpool
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import ClientDisconnect

from quantband.api.access import too_large
from quantband.api.context import Context
from quantband.api.problems import Problem


class _NameConvertor(PathConvertor):
    """`{series:name}` takes the whole rest of a path. Starlette's own `path` stops at a newline."""

    regex = r"[\s\S]+"


register_url_convertor("name", _NameConvertor())


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def _body(request: Request) -> bytes:
    encoding = request.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip", ""):
        raise Problem(415, f"the Content-Encoding {encoding[:40]!r} is not supported; use gzip, or none")
    try:
        body = await request.body()
    except ClientDisconnect:
        raise Problem(400, "the connection closed before the body was complete") from None
    if encoding != "gzip":
        return body
    return await run_in_threadpool(_gunzip, body, request.app.state.context.limits.body_bytes)


def _gunzip(body: bytes, limit: int) -> bytes:
    """Inflate no further than the limit. A gzip stream may have several members."""
    plain, at = bytearray(), 0
    try:
        while at < len(body):
            member = zlib.decompressobj(wbits=31)
            while not member.eof:
                # Small pieces, as zlib copies whatever follows the end of a member.
                piece = body[at : at + 4096]
                if not piece:
                    raise zlib.error("it is cut short")
                plain += member.decompress(piece, limit + 1 - len(plain))
                if len(plain) > limit:
                    raise too_large(limit)
                at += len(piece) - len(member.unused_data)
    except zlib.error as error:
        raise Problem(400, f"the body is not the gzip that its Content-Encoding says: {error}") from None
    return bytes(plain)


Service = Annotated[Context, Depends(_context)]
Body = Annotated[bytes, Depends(_body)]
"""The request's bytes, decompressed and within the size limit."""
SeriesName = Annotated[
    str,
    Path(
        description="The name, percent-encoded. Labels may come in any order.", examples=["checkout.latency"]
    ),
]
"""For a route that ends in `{series:name}`."""
