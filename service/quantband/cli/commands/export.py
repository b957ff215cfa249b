"""`quantband export`."""

import gzip
import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import click

from quantband.cli import options


@click.command("export")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@options.data_dir
def command(file: Path, data_dir: Path | None) -> None:
    """Back up the whole store to FILE, as gzipped JSON Lines. The service may be running.

    \b
    Examples:
      quantband export backup.jsonl.gz
      quantband export - > backup.jsonl.gz
    """
    from quantband.config.settings import load_settings
    from quantband.runtime.stores import open_store
    from quantband.store.upkeep.backup import export_lines

    settings = load_settings(data_dir=data_dir)
    if settings.redis_url is None and not settings.data_dir.is_dir():
        raise click.ClickException(
            f"there is no store in {settings.data_dir}; set --data-dir or QUANTBAND_REDIS_URL"
        )
    with open_store(settings, may_join=True) as (store, _):
        try:
            if str(file) == "-":
                _compress(export_lines(store), sys.stdout.buffer)
            else:
                _replace(file, export_lines(store))
        except OSError as error:
            raise click.ClickException(f"cannot write {file}: {error.strerror}") from None
        click.echo(f"Exported {store.catalog.count()} series.", err=True)


def _compress(lines: Iterable[bytes], output: IO[bytes]) -> None:
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=output, mtime=0) as compressed:
        compressed.writelines(lines)


def _replace(file: Path, lines: Iterable[bytes]) -> None:
    """An export that fails leaves the last good backup in place."""
    if file.exists() and not file.is_file():
        with file.open("wb") as pipe:
            return _compress(lines, pipe)
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".quantband-") as folder:
        partial = Path(folder) / "partial"
        with partial.open("wb") as output:
            _compress(lines, output)
            output.flush()
            os.fsync(output.fileno())
        partial.replace(file)
    return None
