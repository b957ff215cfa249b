"""`quantband analyze`."""

import json
from pathlib import Path
from typing import Any

import click

from quantband.cli import file_flags


@click.command("analyze")
@click.argument("file", type=file_flags.FILE, default="-")
@file_flags.reading
@file_flags.failed
@file_flags.levels
@file_flags.reporting
def command(
    file: Path,
    match: str | None,
    levels: list[float] | None,
    alpha: float,
    method: str,
    as_json: bool,
    plot: Path | None,
    **reading: Any,
) -> None:
    """Print a file's quantiles and their bands, with no server.

    FILE is CSV, TSV, JSON, a load tester's log, line protocol or StatsD, plain or gzipped; `-` or none is
    standard input. Columns and spellings are found from the file, so most files need no flags. Requests that
    failed are counted and left out. What was skipped goes to standard error.

    \b
    Examples:
      quantband analyze results.jtl
      quantband analyze k6.csv.gz --match http_req_duration --plot bands.png
      quantband analyze access.jsonl --value request_time --label method --json
      awk '{print $NF}' access.log | quantband analyze
    """
    from quantband.cli import chart
    from quantband.cli.analysis import summarise
    from quantband.cli.failure import refusing_bad_arguments
    from quantband.cli.tables import bands_report
    from quantband.files.options import ReadOptions
    from quantband.files.outcomes import is_mark
    from quantband.series.profile import Profile

    # Whoever splits by status wants to see how long the failures took.
    if reading["failed"] == "auto" and any(map(is_mark, [*reading["labels"], reading["series"] or ""])):
        reading["failed"] = None
    with refusing_bad_arguments():
        (series,) = summarise(file, ReadOptions(**reading), match, levels, replicates=Profile().replicates)
        bodies = [summed.body(name, alpha, method) for name, summed in series.items()]
    click.echo(json.dumps(bodies, indent=2) if as_json else bands_report(bodies))
    if plot:
        chart.draw(bodies, plot)
