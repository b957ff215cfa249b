"""The whole service in one process, on its own broker and store, fed with simulated traffic."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import click

from quantband.cli.jobs import Job
from quantband.cli.service import run_service
from quantband.cli.settings import load_settings
from quantband.cli.traffic import TICK_SECONDS, TROUBLED, WINDOW_SECONDS, Traffic
from quantband.kafka.embedded import embedded_broker

_DEFAULTS = {
    "QUANTBAND_WINDOW": f"{WINDOW_SECONDS}s",
    "QUANTBAND_RETENTION": "1h",
    "QUANTBAND_LOG_LEVEL": "warning",
    "QUANTBAND_LOG_FORMAT": "text",
}


def run_demo(host: str | None, port: int | None, data_dir: Path | None) -> None:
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
        bootstrap = stack.enter_context(embedded_broker())
        settings = load_settings(host=host, port=port, data_dir=folder, kafka_bootstrap=bootstrap)
        traffic = Job("simulated traffic", Traffic(settings.kafka()).tick, TICK_SECONDS)
        run_service(
            settings, "serve", more_jobs=lambda _: [traffic], on_listening=lambda url: _greet(url, bootstrap)
        )


def _greet(url: str, bootstrap: str) -> None:
    click.echo(
        "Quantband demo. The traffic is simulated, and goes through the real Kafka worker.\n"
        "The first bands take a few seconds; longer on a first run, which compiles the kernel.\n"
        "Within a minute the tail of checkout.latency in eu regresses, fires an alert and recovers.\n\n"
        f"  dashboard   {url}/\n"
        f"  bands       {url}/bands/{quote(TROUBLED.name)}\n"
        f"  alerts      {url}/alerts\n"
        f"  series      {url}/series\n"
        f"  Prometheus  {url}/metrics\n"
        f"  API         {url}/docs\n"
        f"  Kafka       {bootstrap}, topic metrics\n\n"
        "Ctrl-C stops it."
    )
