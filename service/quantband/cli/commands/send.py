"""`quantband send`."""

import os
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from quantband.cli import file_flags


@click.command("send")
@click.argument("file", type=file_flags.FILE, default="-")
@click.option("--url", help="A running service.  [env var: QUANTBAND_URL]")
@click.option(
    "--token", envvar="QUANTBAND_WRITE_TOKEN", show_envvar=True, help="Its bearer token for writing."
)
@click.option(
    "--bootstrap", metavar="HOST:PORT", help="Kafka's brokers.  [env var: QUANTBAND_KAFKA_BOOTSTRAP]"
)
@click.option("--topic", help="[default: the first of QUANTBAND_KAFKA_TOPICS]")
@file_flags.reading
@file_flags.failed
@click.option("--covariate", metavar="COL", help="A column to condition the quantiles on.")
def command(
    file: Path,
    url: str | None,
    token: str | None,
    bootstrap: str | None,
    topic: str | None,
    match: str | None,
    **reading: Any,
) -> None:
    """Send a file's values to a running service, or to Kafka, keyed by series.

    FILE is read as by `analyze`, except that a 4xx is no failure. It goes to --url if that is given; else to
    Kafka, if brokers are set; else to http://127.0.0.1:8000. Sending a file twice counts it twice. The exit
    status is 1 if the service rejected any value, and 2 if the sending failed.

    \b
    Examples:
      quantband send results.jtl
      quantband send latency.csv --name checkout.latency --time none
      quantband send requests.csv.gz --bootstrap localhost:9092 --topic metrics
    """
    from quantband.cli import sending
    from quantband.cli.client import Client
    from quantband.cli.failure import Failure
    from quantband.cli.files import as_for_service
    from quantband.cli.tables import printable
    from quantband.files.options import Notes, ReadOptions

    if url and (bootstrap or topic):
        raise click.UsageError("--url sends over HTTP, so it cannot go with --bootstrap or --topic")
    stream = sending.messages(as_for_service(file, ReadOptions(**reading), match))
    sent, notes = sending.SentCounts(), Notes()
    try:
        if not url and (bootstrap or topic or os.environ.get("QUANTBAND_KAFKA_BOOTSTRAP")):
            target = sending.produce(stream, bootstrap, topic, sent)
        else:
            with closing(Client(url or os.environ.get("QUANTBAND_URL"), token)) as client:
                sending.post(stream, client, sent, notes)
            target = client.address
    except Failure as failure:
        before = f"; {sent.accepted:,} values had been sent before this" if sent.accepted else ""
        raise Failure(failure.message + before) from None
    for line in notes.lines():
        click.echo(printable(line), err=True)
    rejected = f", which rejected {sent.rejected:,} more" if sent.rejected else ""
    skipped = f"; its rules left out {sent.skipped:,}" if sent.skipped else ""
    click.echo(f"Sent {sent.accepted:,} value{'s' * (sent.accepted != 1)} to {target}{rejected}{skipped}.")
    if sent.late:
        click.echo(
            f"{sent.late:,} are older than the history that is kept, so only window=all has them.", err=True
        )
    if sent.rejected:
        raise SystemExit(1)
