"""`quantband serve`."""

import click

from quantband.cli import options


@click.command("serve")
@options.host
@options.port
@options.data_dir
def command(**flags: object) -> None:
    """Run the API and a Kafka worker in one process.

    \b
    Examples:
      quantband serve
      QUANTBAND_KAFKA_BOOTSTRAP=localhost:9092 QUANTBAND_REDIS_URL=redis://localhost quantband serve
    """
    options.run("serve", flags)
