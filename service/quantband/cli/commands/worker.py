"""`quantband worker`."""

import click

from quantband.cli import options


@click.command("worker")
@options.host
@click.option(
    "--port", type=click.IntRange(0, 65535), help="Serve /healthz, /readyz and /metrics on this port."
)
@options.data_dir
def command(**flags: object) -> None:
    """Run a Kafka worker alone. Workers in one group share the partitions.

    \b
    Example:
      QUANTBAND_KAFKA_BOOTSTRAP=localhost:9092 QUANTBAND_REDIS_URL=redis://localhost quantband worker
    """
    options.run("worker", flags)
