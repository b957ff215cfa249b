"""`quantband change`."""

import json
from typing import Any

import click

from quantband.cli import moments


@click.command("change")
@click.argument("series", required=False)
@click.option("--match", metavar="SELECTOR", help="Judge these series together, in place of SERIES.")
@click.option("--at", metavar="TIME", required=True, help="The moment: 14:00 in local time, or ISO 8601.")
@moments.flags
def command(series: str | None, url: str | None, token: str | None, as_json: bool, **given: Any) -> None:
    """Ask a running service whether a series got slower at a moment, such as a deploy.

    The exit status is 1 if it did or if more requests fail, 0 if neither is clear,
    and 2 if that cannot be judged.

    \b
    Examples:
      quantband change checkout.latency --at 14:00
      quantband change --match 'checkout.*{region="eu"}' --at 2026-12-21T14:00:00Z --span 1h
    """
    from quantband.cli.client import read, series_path

    if (series is None) == (given["match"] is None):
        raise click.UsageError("give either a SERIES or --match")
    path = "/change" if series is None else series_path("/change", series)
    body = read(url, token, path, moments.query(given), expects="verdict")
    click.echo(json.dumps(body, indent=2) if as_json else moments.change_report(body))
    if body["verdict"] == "slower":
        raise SystemExit(1)
