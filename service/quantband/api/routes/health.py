"""`GET /healthz`, `GET /readyz` and `GET /metrics`."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from quantband.api.dependencies import Service
from quantband.api.problems import Problem
from quantband.api.prometheus.collectors import store_problem
from quantband.api.prometheus.scrape import MetricScope
from quantband.api.schemas import Status

router = APIRouter(tags=["health"])

_SCOPE = (
    "`store` is the series and the totals, which every API replica gives alike; "
    "`process` is this process's own health."
)


@router.get("/healthz", summary="Liveness")
async def healthz(service: Service) -> Status:
    """Fails only if a restart would help: an outage of Redis or Kafka does not fail it."""
    if service.worker is not None and service.worker.stuck:
        raise Problem(503, "the worker has made no step for minutes; restart the process")
    return Status(status="ok", checks={})


@router.get("/readyz", summary="Readiness")
def readyz(service: Service, request: Request) -> Status:
    """An API is ready when it reaches Redis, as it can answer without Kafka. A bare worker needs both."""
    troubles = {"redis": store_problem(service.store)}
    if service.worker is not None:
        troubles["worker"] = service.worker.problem
    checks = {part: trouble or "ok" for part, trouble in troubles.items()}
    if fatal := troubles["redis"] or (request.app.state.worker_only and troubles.get("worker")):
        raise Problem(503, fatal, checks=checks)
    return Status(status="degraded" if any(troubles.values()) else "ok", checks=checks)


@router.get("/metrics", summary="Metrics for Prometheus", response_class=PlainTextResponse)
def metrics(request: Request, scope: Annotated[MetricScope, Query(description=_SCOPE)] = "all") -> Response:
    return Response(
        request.app.state.scraper.text(scope), media_type="text/plain; version=0.0.4; charset=utf-8"
    )
