"""`GET /` and the dashboard's files, which hold no data and need no token."""

import hashlib
import html
from functools import cache
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, Request, Response

from quantband.api.problems import Problem

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # Trusted types make the browser refuse to parse any string as markup, so a series' name cannot be.
    "Content-Security-Policy": "default-src 'self'; base-uri 'self'; form-action 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    # Asking each time keeps modules of two releases from meeting in one page.
    "Cache-Control": "no-cache",
}


@cache
def _files() -> dict[str, bytes]:
    folder = files("quantband.api") / "dashboard"
    return {
        file.name: file.read_bytes()
        for file in folder.iterdir()
        if PurePath(file.name).suffix in _MEDIA_TYPES
    }


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    """Its addresses are relative. A known prefix makes them work when the last slash was left off, too."""
    body = _files()["index.html"]
    if prefix := request.scope.get("root_path"):
        body = body.replace(b'<base href="./">', f'<base href="{html.escape(prefix)}/">'.encode())
    return _file(request, "index.html", body)


@router.get("/static/{name}")
def static(request: Request, name: str) -> Response:
    if name not in _files():
        raise Problem(404, "the dashboard has no such file; reload the page")
    return _file(request, name, _files()[name])


def _file(request: Request, name: str, body: bytes) -> Response:
    headers = _HEADERS | {"ETag": f'"{hashlib.blake2b(body, digest_size=12).hexdigest()}"'}
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(body, media_type=_MEDIA_TYPES[PurePath(name).suffix], headers=headers)
