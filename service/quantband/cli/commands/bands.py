"""`quantband bands`."""

import json
from pathlib import Path
from urllib.parse import quote

import click

from quantband.cli import file_flags


@click.command("bands")
@click.argument("series")
@click.option("--url", envvar="QUANTBAND_URL", show_envvar=True, help="[default: http://127.0.0.1:8000]")
@click.option(
    "--token", envvar="QUANTBAND_READ_TOKEN", show_envvar=True, help="The bearer token for reading."
)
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
    from quantband.cli.client import DEFAULT_URL, Client
    from quantband.cli.tables import bands_report

    if plot:
        chart.require_matplotlib()
    # Dots are escaped too, or a series called `..` would be a step up the path.
    path = "/bands/" + quote(series, safe="", errors="replace").replace(".", "%2E")
    given = {name: value for name, value in query.items() if value is not None}
    # The service's setting may list several tokens, of which any will do.
    with Client(url or DEFAULT_URL, token and token.split(",")[0]) as client:
        body = client.ask("GET", path, params=given, expects="quantiles")
    click.echo(json.dumps(body, indent=2) if as_json else bands_report([body]))
    if plot:
        chart.draw([body], plot)
