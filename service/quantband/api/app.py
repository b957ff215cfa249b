"""The ASGI application."""

import importlib
import pkgutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from quantband.api import routes
from quantband.api.access import Gate
from quantband.api.context import Context
from quantband.api.dialects import Dialects
from quantband.api.leniency import AddWarnings
from quantband.api.overview.causes import Explainer
from quantband.api.problems import answer_with_problems
from quantband.api.prometheus.collectors import CountRequests
from quantband.api.prometheus.scrape import Scraper
from quantband.api.schemas import problems
from quantband.api.turns import TakeTurns

_WORKER_ROUTES = ("docs", "health")
_DESCRIPTION = """\
Quantile curves of metric streams, with confidence bands that hold at all levels at once.

Send values with `POST /observations` or through Kafka, and read them with `GET /bands/{series}`.
`null` is a side of a band that the sample cannot bound. Errors are RFC 9457 problem details.
"""
_COMMON_PROBLEMS = {
    401: "A token is needed, or the one given is wrong.",
    422: "A parameter or the body makes no sense, or the question is over a limit.",
    503: "Redis is unavailable, or there are too many reads. Try again.",
}


def create_app(context: Context, *, worker_only: bool = False, root_path: str = "") -> FastAPI:
    """Serve every `router` in `routes`; or, for a bare worker, its probes and its own metrics."""
    scraper, explainer = (
        Scraper(context, with_store=not worker_only, paging=context.paging),
        Explainer(context.queries),
    )

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        scraper.close()
        explainer.close()

    app = FastAPI(
        title="Quantband",
        version=version("quantband"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        responses=problems(_COMMON_PROBLEMS),
    )
    app.state.context, app.state.scraper, app.state.worker_only = context, scraper, worker_only
    app.state.explainer = explainer
    for module in (
        _WORKER_ROUTES if worker_only else [found.name for found in pkgutil.iter_modules(routes.__path__)]
    ):
        if router := getattr(importlib.import_module(f"{routes.__name__}.{module}"), "router", None):
            app.include_router(router)
    answer_with_problems(app)
    _describe_tokens(app)

    limits = context.limits
    # The last one added is the outermost.
    app.add_middleware(AddWarnings)
    app.add_middleware(TakeTurns, wait=limits.read_wait)
    app.add_middleware(
        Gate, access=context.access, body_bytes=limits.body_bytes, answer_fields=limits.answer_fields
    )
    app.add_middleware(Dialects)
    if origins := context.access.cors_origins:
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"])
    app.add_middleware(CountRequests, requests=scraper.requests)
    if root_path:
        app.add_middleware(_under_prefix, prefix=root_path)
    return app


def _under_prefix(app: ASGIApp, prefix: str) -> ASGIApp:
    """Unlike the server's own root path, this serves a proxy whether or not that strips the prefix."""
    return lambda scope, receive, send: app({**scope, "root_path": prefix}, receive, send)


def _describe_tokens(app: FastAPI) -> None:
    """Tokens are checked by middleware, which FastAPI cannot see, so its page would not ask for one."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        spec = generate()
        spec.setdefault("components", {})["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        spec["security"] = [{}, {"token": []}]
        return spec

    app.openapi = openapi  # type: ignore[method-assign]
