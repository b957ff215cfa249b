"""How kernels are compiled: on first use, and kept on disk between starts.

Only the long ones give up the GIL. Taking it back from a busy thread costs more than a short one takes.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from quantband.stats.kernel_cache import KernelCache
from quantband.stats.kernel_compiler import KernelCompiler, without_literals

Function = TypeVar("Function", bound=Callable[..., Any])

as_int = cast(Callable[[Any], int], np.int64)
"""In a kernel, `int` leaves a byte a byte."""
_ANY_ORDER, _NO_NAN = {"reassoc", "nsz", "contract"}, {"nnan", "nsz", "contract"}


def _compile(function: Function, **options: object) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
    kernel = numba.njit(**options)(function)
    without_literals(kernel)
    # Where no folder is writable, as on a read-only root file system, it is compiled at each start instead.
    with suppress(RuntimeError):
        kernel._cache = KernelCache(function)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def inner(function: Function) -> Function:
    """The same for one that only other kernels call. With no way in from Python, it compiles sooner."""
    return _compile(function, no_cpython_wrapper=True)


def leaf(function: Function) -> Function:
    """An `inner` one that makes and returns no array, and so need count no references."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def summing(function: Function) -> Function:
    """Compile a loop whose sums may be taken in any order, and so in vector instructions."""
    return _compile(function, fastmath=_ANY_ORDER)


def inner_summing(function: Function) -> Function:
    return _compile(function, no_cpython_wrapper=True, fastmath=_ANY_ORDER)


def leaf_summing(function: Function) -> Function:
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath=_ANY_ORDER)


def vectorised(function: Function) -> Function:
    """Compile a long loop that never sees NaN, so that its `min` and `max` become vector instructions."""
    return _compile(function, nogil=True, fastmath=_NO_NAN)


def inner_vectorised(function: Function) -> Function:
    return _compile(function, no_cpython_wrapper=True, fastmath=_NO_NAN)


def leaf_vectorised(function: Function) -> Function:
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath=_NO_NAN)


def releasing(function: Function) -> Function:
    """Compile with strict IEEE arithmetic a kernel that runs for long enough to give up the GIL."""
    return _compile(function, nogil=True)
