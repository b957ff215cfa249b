"""`quantband demo`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import click

from quantband.cli import options

if TYPE_CHECKING:
    from quantband.alerts.memory import Event


@click.command("demo")
@options.host
@options.port
@click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the demo's data in this folder. By default none is kept.",
)
def command(host: str | None, port: int | None, data_dir: Path | None) -> None:
    """Try it all on simulated traffic, with nothing else to install.

    It starts its own broker and store, and prints the addresses to open.

    \b
    Example:
      quantband demo --port 8080
    """
    from quantband.runtime.compilers import compilers

    with compilers() as started:
        from quantband.runtime.demo import run_demo
        from quantband.runtime.traffic import Story

        run_demo(
            host, port, data_dir, click.get_current_context().ensure_object(Story), started, _greet, _tell
        )


def _greet(url: str, bootstrap: str) -> None:
    from quantband.runtime.shop import CANARY, STABLE, TROUBLED

    click.echo(
        "Quantband demo. The traffic is simulated, and goes through the real Kafka worker.\n"
        "The first bands take a few seconds, or about half a minute on a first run, which compiles code.\n"
        "checkout.latency is slow in the region ap. It recovers in two minutes, and slows again every five.\n"
        "search.latency has a canary, version v2, that is slower than v1.\n"
        "cart.latency sends histograms, and has a release every minute: harmless, slow, fixed, failing.\n\n"
        f"  dashboard   {url}/\n"
        f"  bands       {url}/bands/{quote(TROUBLED.name)}\n"
        f"  alerts      {url}/alerts\n"
        f"  canary      {url}/canary?canary={quote(CANARY)}&baseline={quote(STABLE)}\n"
        f"  series      {url}/series\n"
        f"  Prometheus  {url}/metrics\n"
        f"  API         {url}/docs\n"
        f"  Kafka       {bootstrap}, topic metrics\n\n"
        "Alerts will be shown here. Ctrl-C stops it."
    )


def _tell(event: "Event") -> None:
    from quantband.alerts.report import summary

    clock, fires = time.strftime("%H:%M:%S", time.localtime(event.at)), event.state == "firing"
    state = click.style("FIRING  " if fires else "resolved", fg="red" if fires else "green")
    click.echo(
        f"{clock} {state} {event.series}, rule {event.alert.rule}"
        + f": {summary(event.alert, event.series)}" * fires
    )
