"""`GET /docs`: Swagger UI, from a package, so that it needs no other host."""

from functools import cache
from importlib.resources import files

from fastapi import APIRouter, Request, Response

from quantband.api.files import dashboard_file, served
from quantband.api.problems import Problem

router = APIRouter(include_in_schema=False)

_OWN, _SWAGGERS = ("docs.js", "icon.svg"), ("swagger-ui-bundle.js", "swagger-ui.css")
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'"


@router.api_route("/docs", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return served(request, "docs.html", dashboard_file("docs.html"), _POLICY)


@router.get("/static/docs/{name}")
def static(request: Request, name: str) -> Response:
    if name not in (*_OWN, *_SWAGGERS):
        raise Problem(404, "the page has no such file; reload it")
    return served(request, name, dashboard_file(name) if name in _OWN else _of_swagger(name), _POLICY)


@cache
def _of_swagger(name: str) -> bytes:
    return (files("fastapi_swagger.resources") / name).read_bytes()
