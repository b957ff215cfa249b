"""The whole service in one process, on its own broker and store, fed with simulated traffic."""

import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import resources
from pathlib import Path

from quantband.alerts.memory import Event
from quantband.api.context import Context
from quantband.config.settings import load_settings
from quantband.kafka.embedded import embedded_broker
from quantband.runtime.compilers import Compilers
from quantband.runtime.delivery import delivery_job
from quantband.runtime.jobs import Job
from quantband.runtime.service import run_service
from quantband.runtime.traffic import RUSH_SECONDS, TICK_SECONDS, Story, Traffic

_TOPIC = "metrics"
_DEFAULTS = {"QUANTBAND_LOG_LEVEL": "warning", "QUANTBAND_LOG_FORMAT": "text"}


def run_demo(
    host: str | None,
    port: int | None,
    data_dir: Path | None,
    story: Story,
    compilers: Compilers,
    greet: Callable[[str, str], None],
    tell: Callable[[Event], None],
) -> None:
    """Run until stopped. `greet` gets the service's URL and the broker's address, once both listen.

    `tell` gets each alert that fires or resolves.
    """
    # Simulated values must never reach a real Redis, Kafka or pager that the shell is set up for.
    for name in list(os.environ):
        if name.startswith(
            ("QUANTBAND_REDIS_", "QUANTBAND_KAFKA_", "QUANTBAND_CONFIG", "QUANTBAND_ALERTMANAGER_")
        ):
            del os.environ[name]
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    with ExitStack() as stack:
        folder = data_dir or stack.enter_context(tempfile.TemporaryDirectory(prefix="quantband-demo-"))
        bootstrap = stack.enter_context(embedded_broker(_TOPIC))
        config = stack.enter_context(resources.as_file(resources.files(__package__) / "demo.yml"))
        settings = load_settings(
            host=host,
            port=port,
            data_dir=folder,
            kafka_bootstrap=bootstrap,
            kafka_topics=_TOPIC,
            config=config,
        )
        run_service(
            settings,
            "serve",
            more_jobs=lambda context: _jobs(
                context, Traffic(settings.kafka(), story, context.clock), compilers, tell
            ),
            on_listening=lambda url: greet(url, bootstrap),
            compiler=compilers.compile_kernels,
        )


def _jobs(
    context: Context, traffic: Traffic, compilers: Compilers, tell: Callable[[Event], None]
) -> list[Job]:
    since = context.clock() - RUSH_SECONDS

    def tell_the_recent(events: Sequence[Event]) -> None:
        for event in sorted((own for own in events if own.at >= since), key=lambda own: own.at):
            tell(event)

    def send() -> None:
        # A fold that began sooner would compile what another process is compiling.
        if compilers.can_alert.wait(1):
            traffic.tick()

    terminal = replace(delivery_job("the terminal", tell_the_recent, context.store), every=TICK_SECONDS / 2)
    return [Job("simulated traffic", send, TICK_SECONDS), terminal]
