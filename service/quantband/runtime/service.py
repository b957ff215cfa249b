"""Puts a running process together: the store, the background jobs, the worker and the HTTP server."""

import gc
import ipaddress
import logging
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Literal

import uvicorn

from quantband.api.access import Access
from quantband.api.app import create_app
from quantband.api.context import ApiLimits, Context
from quantband.config.errors import SetupError
from quantband.config.settings import Settings, misspelt
from quantband.gates.deploys import keep_verdicts
from quantband.kafka.health import WorkerHealth
from quantband.kafka.worker import run_worker
from quantband.runtime.compiling import compile_kernels
from quantband.runtime.delivery import delivery_jobs
from quantband.runtime.jobs import Job, on_stop_signals, running
from quantband.runtime.logs import configure_logs
from quantband.runtime.stores import open_store, warn_of_eviction
from quantband.stats.impatience import background_compiler
from quantband.store.store import Store
from quantband.store.upkeep.listening import listen
from quantband.store.upkeep.pool_judging import PoolJudge

log = logging.getLogger(__name__)

Role = Literal["serve", "api", "worker"]

DEFAULT_PORT = 8000
_REST_WHEN_BUSY = 3.0
_LEASE_SECONDS = 15
_KEEP_ALIVE_SECONDS = 75
"""Longer than the intervals at which senders write, or a connection would close just as it is used again."""


def run_service(
    settings: Settings,
    role: Role,
    *,
    more_jobs: Callable[[Context], Sequence[Job]] = lambda context: (),
    on_listening: Callable[[str], None] = lambda url: None,
    compiler: Callable[[], None] = compile_kernels,
) -> None:
    """Run until SIGTERM or SIGINT, and then stop in order: requests, the worker, the embedded store."""
    configure_logs(settings.log_level, settings.log_format, settings.secrets())
    for given, meant in misspelt().items():
        log.warning("%s is not a setting, and is ignored; did you mean %s?", given, meant)
    for sentence in settings.file.warnings:
        log.warning("%s", sentence)
    if role == "worker":
        settings.kafka()
    on_stop_signals(lambda: sys.exit(0))
    stop = threading.Event()
    with ExitStack() as stack:
        listens = role != "worker" or settings.port is not None
        listener = stack.enter_context(_listen(settings)) if listens else None
        store, embedded = stack.enter_context(open_store(settings))
        context = _context(settings, role, store, listener)
        jobs = [
            Job("compiler", compiler, threading.TIMEOUT_MAX),
            *_jobs(settings, context, stop),
            *more_jobs(context),
        ]
        jobs.append(Job("compiler of missed kernels", stack.enter_context(background_compiler()), 1))
        if embedded is not None:
            log.info("keeping data in %s; set QUANTBAND_REDIS_URL to use a Redis instead", settings.data_dir)
            jobs.append(Job("store supervisor", embedded.supervise, 1))
        if role == "serve" and context.worker is None:
            log.info("QUANTBAND_KAFKA_BOOTSTRAP is unset, so input is taken over HTTP only")
        app = create_app(context, worker_only=role == "worker", root_path=settings.root_path)
        server = uvicorn.Server(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                timeout_graceful_shutdown=5,
                timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            )
        )

        def shut_down() -> None:
            server.should_exit = True
            stop.set()

        on_stop_signals(shut_down)
        gc.freeze()
        if context.worker:
            _keep_freed_memory()
        stack.enter_context(running(jobs, stop))
        if listener is None:
            stop.wait()
        else:
            log.info("listening on %s", _url(listener))
            on_listening(_url(listener))
            server.run([listener])


def anonymous_writes(settings: Settings, address: str) -> bool:
    """Whether anyone may write when there is no write token. Whoever guards reads would not expect that."""
    private = ipaddress.ip_address(address).is_loopback and not settings.read_token
    return private or settings.allow_anonymous_writes


def _keep_freed_memory() -> None:
    """Spare each slice of messages the page faults of fresh memory, which can cost as much as decoding it.

    glibc gives free memory back to the system once it has twice the largest block that was ever freed, among
    those of up to 32 MiB. This block is never touched.
    """
    bytes(30 << 20)


def _context(settings: Settings, role: Role, store: Store, listener: socket.socket | None) -> Context:
    anyone_writes = listener is not None and anonymous_writes(settings, listener.getsockname()[0])
    if role != "worker" and not (anyone_writes or settings.write_token):
        log.warning(
            "writes over HTTP are off; set QUANTBAND_WRITE_TOKEN, or QUANTBAND_ALLOW_ANONYMOUS_WRITES=true"
        )
    return Context(
        store=store,
        decoder=settings.file.inputs.decoder(settings.file.labels.roles()),
        limits=ApiLimits(
            settings.max_body_size,
            settings.max_query_series,
            settings.max_query_windows,
            settings.max_exported_series,
            settings.max_answer_fields,
            settings.max_read_wait,
        ),
        access=Access(
            settings.read_token,
            settings.write_token,
            anyone_writes,
            settings.cors_origins,
            settings.admin_token,
        ),
        paging=settings.paging(),
        clock=store.options.clock,
        worker=WorkerHealth() if settings.kafka_bootstrap and role != "api" else None,
    )


def _jobs(settings: Settings, context: Context, stop: threading.Event) -> Iterator[Job]:
    """Every process runs the store's upkeep, which is safe to share, so any one of them is enough."""
    store = context.store
    yield _sweeping_job(context)
    yield Job("eviction check", lambda: warn_of_eviction(store), 300)
    yield Job("quota check", store.quota.reclaim, 60)
    yield Job("roster", lambda: store.roster.pools() and None, 5)
    yield Job("upgrade", store.catalog.upgrade, 10)
    yield _leased_job("pool rules", "pools", context, _pools_run(context))
    yield _leased_job("listener", "listening", context, lambda now: listen(store, now))
    yield _verdict_job(context)
    yield from delivery_jobs(settings, store)
    if idle := settings.idle_expiry:
        yield Job("expiry", lambda: store.expiry.run(idle, context.clock()), min(idle / 4, 60))
    if (health := context.worker) is not None:
        yield Job("worker", lambda: run_worker(settings.kafka(), store, context.decoder, health, stop), 0)


def _sweeping_job(context: Context) -> Job:
    """Beside a busy worker sweeps are rare, as they would take its folds one by one, and at a higher cost."""
    store, swept_at = context.store, time.monotonic()
    due = store.keys.each("due")

    def sweep() -> bool:
        nonlocal swept_at
        if context.worker and context.worker.busy and time.monotonic() < swept_at + _REST_WHEN_BUSY:
            return False
        more, swept_at = store.connection.may_have(due) and store.state_writer.sweep(), time.monotonic()
        return more

    return Job("sweeper", sweep, 0.5)


def _pools_run(context: Context) -> Callable[[float], bool]:
    """Beside a busy worker the pools mostly wait for it, so they ask less often whether they can go on."""
    judge, rest_until = PoolJudge(context.store), 0.0

    def run(now: float) -> bool:
        nonlocal rest_until
        if context.worker and context.worker.busy and time.monotonic() < rest_until:
            return False
        more = judge.run(now)
        rest_until = 0.0 if more else time.monotonic() + _REST_WHEN_BUSY
        return more

    return run


def _leased_job(name: str, lease: str, context: Context, run: Callable[[float], bool]) -> Job:
    """A second process would only do the same work, so one at a time holds a lease on it."""
    holder, renew_at = secrets.token_hex(8), 0.0

    def run_if_held() -> bool:
        nonlocal renew_at
        if (now := time.monotonic()) >= renew_at:
            if not context.store.alerts.lease(lease, holder, _LEASE_SECONDS):
                return False
            renew_at = now + _LEASE_SECONDS / 3
        return run(context.clock())

    return Job(name, run_if_held, 1)


def _verdict_job(context: Context) -> Job:
    """One process at a time keeps the deploys' final verdicts, while their windows last."""
    holder = secrets.token_hex(8)

    def keep() -> None:
        if context.store.alerts.lease("verdicts", holder, 900):
            keep_verdicts(context.queries)

    return Job("verdicts", keep, 600)


def _listen(settings: Settings) -> socket.socket:
    """Bind before anything else starts, so that a port in use is one clear line."""
    host, port = settings.host, DEFAULT_PORT if settings.port is None else settings.port
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise SetupError(f"cannot listen on {host}:{port}: {reason}; change --host or --port") from None


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
