"""Reads take turns, so that they can fill neither the memory nor the threads that probes and writes need."""

import asyncio
from contextlib import suppress

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from quantband.api.access import folder_of, is_public, is_read, route_path
from quantband.api.problems import Problem
from quantband.query.limits import NotSmall, small_only

_AT_ONCE = {"": 3, "metrics": 2, "canary": 1}
"""By a path's first folder. Scrapes and rollouts have queues of their own, so that no dashboard fails them.

More threads would only contend for the interpreter, which every write needs too."""


class TakeTurns:
    """ASGI middleware. A read starts as a small one. If it proves large, it starts again, one at a time."""

    def __init__(self, app: ASGIApp, wait: float) -> None:
        self._app, self._wait = app, wait
        self._small = {folder: asyncio.Semaphore(count) for folder, count in _AT_ONCE.items()}
        self._large = asyncio.Semaphore()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = route_path(scope) if scope["type"] == "http" else "/"
        if is_public(path) or path == "/ping" or not is_read(scope["method"], path):
            return await self._app(scope, receive, send)
        try:
            # The body comes first, or a slow sender would hold a turn.
            body = await Request(scope, receive).body() if scope["method"] == "POST" else b""
            deadline = asyncio.get_running_loop().time() + self._wait

            async def replay() -> Message:
                return {"type": "http.request", "body": body}

            for turns in (self._small.get(folder_of(path), self._small[""]), self._large):
                await self._take(turns, deadline)
                token = small_only.set(turns is not self._large)
                try:
                    with suppress(NotSmall):
                        return await self._app(scope, replay, send)
                finally:
                    small_only.reset(token)
                    turns.release()
        except Problem as refusal:
            await refusal.response()(scope, receive, send)
        except ClientDisconnect:
            await Response(status_code=400)(scope, receive, send)

    async def _take(self, turns: asyncio.Semaphore, deadline: float) -> None:
        try:
            async with asyncio.timeout_at(deadline):
                await turns.acquire()
        except TimeoutError:
            detail = (
                f"there are too many reads, and this one had no turn within {self._wait:g} s; "
                "try again, add API processes, or raise QUANTBAND_MAX_READ_WAIT"
            )
            raise Problem(503, detail, headers={"Retry-After": "2"}, busy=True) from None
