"""Every error leaves as RFC 9457 problem details."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from quantband.query.selection import NotFound
from quantband.spelling.faults import cause_of, place_of
from quantband.stats.errors import UnreadableState
from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_SHOWN_ERRORS = 5


class Problem(HTTPException):
    """Raise this to answer with an error. `detail` names the input, the cause and the fix."""

    def __init__(
        self, status: int, detail: str, *, headers: Mapping[str, str] | None = None, **members: Any
    ) -> None:
        super().__init__(status, detail, headers)
        self.members = members

    def response(self) -> Response:
        status = self.status_code
        body = {
            "type": "about:blank",
            "title": HTTPStatus(status).phrase,
            "status": status,
            "detail": self.detail,
        }
        # An error may quote any input, even what is not Unicode.
        text = json.dumps(body | self.members, ensure_ascii=False).encode(errors="replace")
        return Response(text, status, self.headers, MEDIA_TYPE)


def answer_with_problems(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, ValueError, NotFound, StoreUnavailable, Exception):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    return _as_problem(request, error).response()


def _as_problem(request: Request, error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case HTTPException(status_code=404):
            return Problem(404, "there is no such route; /docs lists them")
        case HTTPException():
            return Problem(error.status_code, str(error.detail), headers=error.headers)
        case RequestValidationError():
            faults = dict.fromkeys(map(_described, error.errors()[:_SHOWN_ERRORS]))
            return Problem(422, "; ".join(faults))
        case StoreUnavailable():
            log.error("%s", error)
            return Problem(503, str(error), headers={"Retry-After": "1"})
        case NotFound():
            return Problem(404, str(error))
        case UnreadableState():
            return Problem(500, str(error))
        case ValueError():
            return Problem(422, str(error))
    return Problem(500, f"{request.method} failed inside Quantband; its log has the cause")


def _described(fault: Mapping[str, Any]) -> str:
    """A parameter goes by its own name, and a query's text is quoted back."""
    part, _, name = place_of(fault).partition(".")
    given, cause = fault.get("input"), cause_of(fault)
    if part == "query" and isinstance(given, str) and fault["type"] != "value_error":
        cause += f", not {given[:40]!r}"
    if fault["type"] == "json_invalid" or (part == "body" and not name):
        return f"the body: {cause}"
    return f"{name[:200]}: {cause}" if name else cause
