"""`quantband report`."""

import json
from typing import Any

import click

from quantband.cli import file_flags, options


@click.command("report")
@click.argument("match", metavar="[SELECTOR]", required=False)
@click.option("--rule", metavar="NAME", help="Only this objective.")
@click.option("--last", metavar="DURATION", help="How far back to look.  [default: the current period]")
@click.option("--month", metavar="YYYY-MM", help="A month, in each objective's time zone.")
@click.option("--start", metavar="TIME", help="ISO 8601.")
@click.option("--end", metavar="TIME", help="ISO 8601.")
@click.option("--step", metavar="DURATION", default="1d", show_default=True, help="The length of a row.")
@click.option("--markdown", is_flag=True, help="Print Markdown.")
@options.asking
@file_flags.as_json
def command(url: str | None, token: str | None, as_json: bool, markdown: bool, **query: Any) -> None:
    """Ask a running service for each objective's requests, bad requests and budget.

    \b
    Examples:
      quantband report --last 7d
      quantband report --rule checkout --month 2026-11 --markdown
    """
    from quantband.cli.client import read
    from quantband.cli.objectives import report

    if as_json and markdown:
        raise click.UsageError("give --json or --markdown, not both")
    body = read(url, token, "/objectives", query, expects="objectives")
    click.echo(json.dumps(body, indent=2) if as_json else report(body["objectives"], markdown=markdown))
