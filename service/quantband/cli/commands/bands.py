"""`quantband bands`."""

import json
from pathlib import Path

import click

from quantband.cli import file_flags, options


@click.command("bands")
@click.argument("series")
@options.asking
@click.option("--window", type=click.Choice(["current", "all"]), help="[default: current]")
@click.option("--last", metavar="DURATION", help="A range that ends now, such as 1h.")
@click.option("--start", metavar="TIME", help="The start of a range, such as 2026-12-21T10:00:00Z.")
@click.option("--end", metavar="TIME", help="The end of that range.")
@file_flags.reporting
def command(
    series: str,
    url: str | None,
    token: str | None,
    as_json: bool,
    plot: Path | None,
    **query: str | float | None,
) -> None:
    """Ask a running service for a series' quantiles and their band.

    \b
    Examples:
      quantband bands checkout.latency
      quantband bands 'checkout.latency{region="eu"}' --last 1h --json
      quantband bands checkout.latency --url https://quantband.example.org
    """
    from quantband.cli import chart
    from quantband.cli.client import read, series_path
    from quantband.cli.tables import bands_report

    body = read(url, token, series_path("/bands", series), query, expects="quantiles")
    click.echo(json.dumps(body, indent=2) if as_json else bands_report([body]))
    if plot:
        chart.draw([body], plot)
