"""`quantband backtest`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from quantband.cli import file_flags


@click.command("backtest")
@click.argument("file", type=file_flags.FILE, default="-")
@click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The rules and profiles.  [env var: QUANTBAND_CONFIG]",
)
@click.option(
    "--window",
    metavar="DURATION",
    help="For series that no profile sets it for.  [env var: QUANTBAND_WINDOW]",
)
@click.option("--json", "as_json", is_flag=True, help="Print what GET /alerts/history would answer.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the series and their alerts to this file.",
)
@file_flags.reading
@file_flags.failed
def command(
    file: Path,
    config: Path | None,
    window: str | None,
    as_json: bool,
    plot: Path | None,
    match: str | None,
    **reading: Any,
) -> None:
    """Would the rules have paged me? Run them over a file, with no server.

    FILE is read as by `analyze`, except that a 4xx is no failure, and needs a column of times. With no
    configuration, the default rules run.

    \b
    Examples:
      quantband backtest last-month.csv
      quantband backtest requests.jsonl --config quantband.yaml --plot alerts.png
    """
    from quantband.alerts.report import event_body
    from quantband.cli import backtesting, chart
    from quantband.cli.failure import Failure
    from quantband.config.errors import SetupError
    from quantband.config.settings import load_settings
    from quantband.files.options import ReadOptions
    from quantband.fold.backtest import backtest
    from quantband.series.name import parse_name

    if plot:
        chart.require_matplotlib()
    try:
        settings = load_settings(config=config, window=window)
    except SetupError as error:
        raise Failure(str(error)) from None
    series, units = backtesting.read_series(file, ReadOptions(**reading), match)
    declared = settings.rules()
    rules = replace(declared, unit_of=lambda name: declared.unit_of(name) or units.get(parse_name(name)[0]))
    backtesting.note_assumed_units(file, series, rules)
    events = backtest(series, rules, settings.profiles())
    if as_json:
        click.echo(json.dumps({"events": [event_body(event) for event in events]}, indent=2))
    else:
        click.echo(backtesting.report(events, series))
    if plot:
        backtesting.draw(events, series, rules, plot)
