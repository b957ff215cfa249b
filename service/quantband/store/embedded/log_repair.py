"""Cuts a damaged end off the embedded store's append-only log, such as the zeros that a power cut leaves."""

import logging
import mmap
import os
import re
import shutil
import tempfile
from pathlib import Path

from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_COMMAND, _ARGUMENT = re.compile(rb"\*([1-9]\d{0,9})\r\n"), re.compile(rb"\$(\d{1,10})\r\n")
_MULTI, _EXEC = b"*1\r\n$5\r\nMULTI\r\n", b"*1\r\n$4\r\nEXEC\r\n"
_LAST_WRITES_BYTES = 1 << 20
"""A disk may get the last pages out of order, so a few sound writes can follow the damage."""


def newest_log(folder: Path) -> Path | None:
    """The file that Valkey appends to."""
    files = (folder / "appendonlydir").glob("*.incr.aof")
    return max(files, key=lambda file: (len(file.name), file.name), default=None)


def cut_damaged_end(folder: Path) -> bool:
    """Whether there was one. No server may be running. Raises OSError, and then has cut nothing."""
    file = newest_log(folder)
    if file is None or not (size := file.stat().st_size):
        return False
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data:
        sound = _sound_length(data)
        followed = data.find(_EXEC, sound + _LAST_WRITES_BYTES) >= 0
    if sound == size:
        return False
    if followed:
        raise StoreUnavailable(
            f"{file} is damaged at byte {sound} of {size}, and sound writes follow; restore a backup, "
            f"or keep a copy and give up the rest with `truncate -s {sound}`"
        )
    copy = _copied(file, folder)
    os.truncate(file, sound)
    log.error(
        "the embedded store's log had a damaged end, as after a power cut, so its last %d of %d bytes "
        "were cut off, with any writes in them; a copy of the whole log is kept in %s",
        *(size - sound, size, copy),
    )
    return True


def _sound_length(data: mmap.mmap) -> int:
    """Where the last whole command ends that is not inside a transaction."""
    sound, at, in_transaction = 0, 0, False
    while command := _COMMAND.match(data, at):
        at = command.end()
        for _ in range(int(command[1])):
            if not (argument := _ARGUMENT.match(data, at)):
                return sound
            at = argument.end() + int(argument[1]) + 2
            if data[at - 2 : at] != b"\r\n":
                return sound
        if command[1] == b"1" and (whole := data[command.start() : at]) in (_MULTI, _EXEC):
            in_transaction = whole == _MULTI
        if not in_transaction:
            sound = at
    return sound


def _copied(file: Path, folder: Path) -> str:
    descriptor, path = tempfile.mkstemp(prefix="damaged-", suffix=".aof", dir=folder)
    try:
        shutil.copyfile(file, path)
        os.fsync(descriptor)
    except OSError:
        Path(path).unlink()
        raise
    finally:
        os.close(descriptor)
    return path
