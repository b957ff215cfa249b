"""Keeps compiled kernels on disk, under a digest of all the source that can have gone into them.

A kernel's machine code holds that of the kernels that it calls, and the values of the constants that it
reads. Numba's own cache looks only at the kernel's file, and so would outlive a change to either.
"""

import hashlib
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^\s*(?:from|import) quantband((?:\.\w+)*)", re.MULTILINE)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The digest is part of each file's name, so two versions that share a folder never mix their files.

    Raises RuntimeError if no folder is writable.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._source = Path(function.__code__.co_filename)
        self._digest = _digest(self._source)

    def load_overload(self, signature: object, context: object) -> object:
        self._turn_to(signature)
        return super().load_overload(signature, context)

    def save_overload(self, signature: object, kernel: object) -> None:
        """Replaces the module's outdated kernels. A full disk costs only a compilation at the next start."""
        with suppress(OSError):
            for file in Path(self.cache_path).glob(f"{self._source.stem}.*.nb[ic]"):
                if self._digest not in file.name:
                    file.unlink(missing_ok=True)
            self._turn_to(signature)
            super().save_overload(signature, kernel)

    def _turn_to(self, signature: object) -> None:
        """Each has its own files. Numba numbers them, and two processes could give two the same number."""
        name = f"{self._impl.filename_base}.{zlib.crc32(str(signature).encode()):x}.{self._digest}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._digest)


def sources(module: Path) -> set[Path]:
    """A module's file, and those of all of ours that it imports, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        new = set(_imports(waiting.pop())) - found
        found |= new
        waiting += new
    return found


@cache
def _digest(module: Path) -> str:
    texts = b"\0".join(sorted(map(_text, sources(module))))
    return hashlib.blake2b(texts, digest_size=8).hexdigest()


@cache
def _imports(module: Path) -> list[Path]:
    return [file for name in _IMPORT.findall(_text(module)) for file in _files(name.decode())]


def _files(name: str) -> Iterator[Path]:
    """What is imported from a package may be any of its modules."""
    path = _PACKAGE.joinpath(*name.split("."))
    return path.glob("*.py") if path.is_dir() else path.parent.glob(f"{path.name}.py")


@cache
def _text(module: Path) -> bytes:
    return module.read_bytes()
