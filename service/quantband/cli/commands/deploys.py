"""`quantband deploys`."""

import json

import click

from quantband.cli import file_flags, options
from quantband.cli.tables import printable


@click.command("deploys")
@click.argument("match", metavar="[SELECTOR]", required=False)
@click.option("--last", metavar="DURATION", default="1d", show_default=True, help="How far back to look.")
@options.asking
@file_flags.as_json
def command(match: str | None, last: str, url: str | None, token: str | None, as_json: bool) -> None:
    """Ask a running service for its deploys, each with a verdict.

    \b
    Examples:
      quantband deploys
      quantband deploys 'rpc_ms{job="cart"}' --last 7d
    """
    from quantband.cli.client import read

    body = read(url, token, "/deploys", {"match": match, "last": last}, expects="deploys")
    lines = [
        printable(f"{own['at']}  {own['verdict']:15}  {own['series']}: {own['summary']}")
        for own in body["deploys"]
    ]
    click.echo(json.dumps(body, indent=2) if as_json else "\n".join(lines) or "No deploys in that time.")
