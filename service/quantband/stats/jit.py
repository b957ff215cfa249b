"""How kernels are compiled: on first use, kept on disk between starts, and run without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: object) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder is writable, as on a read-only root file system: compile at each start instead.
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def vectorised(function: Function) -> Function:
    """Compile a loop that never sees NaN, so that its `min` and `max` become vector instructions."""
    return _compile(function, fastmath={"nnan", "nsz", "contract"})
