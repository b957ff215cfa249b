"""`quantband import`."""  # noqa: N999

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

import click

from quantband.cli import options


@click.command("import")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@options.data_dir
@click.option("--replace", is_flag=True, help="Delete all that the store holds first.")
def command(file: Path, data_dir: Path | None, replace: bool) -> None:
    """Restore a backup that `quantband export` made. Stop the service first.

    The whole file is checked before anything is written. Workers then resume where the backup was taken.

    \b
    Example:
      QUANTBAND_REDIS_URL=redis://new-host quantband import backup.jsonl.gz
    """
    from quantband.config.settings import load_settings
    from quantband.runtime.stores import open_store
    from quantband.store.upkeep import backup

    settings = load_settings(data_dir=data_dir)
    if not file.is_file():
        raise click.ClickException(f"{file} is read twice, so it cannot be a pipe; save it to a file first")
    try:
        series = backup.check_lines(_lines(file))
    except (backup.BadBackup, OSError, EOFError, zlib.error) as error:
        raise click.ClickException(f"cannot import {file}: {error}") from None
    with open_store(settings) as (store, _):
        if not (replace or backup.is_empty(store)):
            raise click.ClickException("the store is not empty; add --replace to delete all that it holds")
        backup.import_lines(store, _lines(file))
    click.echo(f"Imported {series} series.", err=True)


def _lines(file: Path) -> Iterator[bytes]:
    with file.open("rb") as raw:
        yield from gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
