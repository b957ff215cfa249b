"""`quantband demo`."""

from pathlib import Path

import click

from quantband.cli import options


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
    from quantband.cli.demo import run_demo

    run_demo(host, port, data_dir)
