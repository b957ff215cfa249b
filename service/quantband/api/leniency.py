"""Middleware that tells a sender where its request may not have been taken as it was meant."""

import difflib
import json
from collections import Counter
from collections.abc import Iterator
from typing import get_origin
from urllib.parse import parse_qsl

import msgspec
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Query
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from quantband.api.access import route_path
from quantband.api.problems import MEDIA_TYPE
from quantband.spelling.notices import collecting

_MOST_NAMED = 10
_FOREIGN_BODIES = "/v1/"
"""OTLP's answers have a schema that is not ours to add to."""


class AddWarnings:
    """Adds to the `warnings` of any JSON answer: ignored parameters, and all that was given to `warn`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._parameters: dict[object, dict[str, bool]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or route_path(scope).startswith(_FOREIGN_BODIES):
            await self._app(scope, receive, send)
            return
        start: Message | None = None
        body = bytearray()

        async def adding(message: Message) -> None:
            nonlocal start
            if message["type"] == "http.response.start" and _is_json(message):
                warnings[:0] = self._ignored(scope)
                start = message if warnings else None
            if start is None:
                await send(message)
                return
            body.extend(message.get("body", b""))
            if message is not start and not message.get("more_body"):
                whole = _with_warnings(body, warnings)
                MutableHeaders(scope=start)["content-length"] = str(len(whole))
                await send(start)
                await send({**message, "body": whole})

        with collecting() as warnings:
            await self._app(scope, receive, adding)

    def _ignored(self, scope: Scope) -> Iterator[str]:
        dependant = getattr(scope.get("route"), "dependant", None)
        if dependant is None or not scope["query_string"]:
            return
        if dependant.call not in self._parameters:
            self._parameters[dependant.call] = {
                field.alias: get_origin(field.field_info.annotation) is list
                for field in get_flat_params(dependant)
                if isinstance(field.field_info, Query) or not hasattr(field.field_info, "in_")
            }
        repeatable = self._parameters[dependant.call]
        pairs = parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)
        given = Counter(name for name, _ in dict.fromkeys(pairs))
        unknown = [name[:60] for name in given if name not in repeatable]
        for name in unknown[:_MOST_NAMED]:
            close = difflib.get_close_matches(name.lower(), repeatable, n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            yield f"{name!r} is not a parameter of this route, and was ignored.{hint}"
        if len(unknown) > _MOST_NAMED:
            yield f"{len(unknown) - _MOST_NAMED} more parameters were ignored."
        for name, times in given.items():
            if times > 1 and not repeatable.get(name, True):
                yield f"{name} was given {times} different values, and only the last was used."


def _with_warnings(body: bytearray, warnings: list[str]) -> bytes:
    """The other members stay unparsed, as they may be many megabytes and every request waits meanwhile."""
    answer = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
    every = [*warnings, *json.loads(bytes(answer.get("warnings", b"[]")))]
    return msgspec.json.encode(answer | {"warnings": msgspec.Raw(json.dumps(every))})


def _is_json(start: Message) -> bool:
    return Headers(raw=start["headers"]).get("content-type") in ("application/json", MEDIA_TYPE)
