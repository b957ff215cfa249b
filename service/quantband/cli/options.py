"""Flags that several commands share. Each overrides a setting."""

from pathlib import Path

import click

host = click.option("--host", metavar="ADDRESS", help="The address to listen on.  [default: 127.0.0.1]")
port = click.option("--port", type=click.IntRange(0, 65535), help="0 picks a free one.  [default: 8000]")
data_dir = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the embedded store keeps its data, when QUANTBAND_REDIS_URL is unset.  "
    "[default: ~/.local/share/quantband]",
)
