"""The files of the pages, which hold no data and need no token."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import PurePath

from fastapi import Request, Response

from quantband.api.problems import Problem

_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}


@cache
def _files() -> dict[str, bytes]:
    folder = files("quantband.api") / "dashboard"
    return {
        own.name: own.read_bytes() for own in folder.iterdir() if PurePath(own.name).suffix in _MEDIA_TYPES
    }


def dashboard_file(name: str) -> bytes:
    if name not in _files():
        raise Problem(404, "the dashboard has no such file; reload the page")
    return _files()[name]


def served(request: Request, name: str, body: bytes, policy: str) -> Response:
    headers = {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        # Asking each time keeps modules of two releases from meeting in one page.
        "Cache-Control": "no-cache",
        "ETag": f'"{hashlib.blake2b(body, digest_size=12).hexdigest()}"',
    }
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(body, media_type=_MEDIA_TYPES[PurePath(name).suffix], headers=headers)
