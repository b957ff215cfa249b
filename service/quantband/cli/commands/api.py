"""`quantband api`."""

import click

from quantband.cli import options


@click.command("api")
@options.host
@options.port
@options.data_dir
def command(**flags: object) -> None:
    """Run the API alone. Any number of them can share one Redis.

    \b
    Example:
      QUANTBAND_REDIS_URL=redis://localhost quantband api --port 8000
    """
    options.run("api", flags)
