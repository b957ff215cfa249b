"""Lets work that has another way to go refuse to wait for a kernel's compilation, which takes seconds.

Numba has one lock for all compiling and loading, so a missing kernel waits for any other that is being
compiled too. This follows Numba's events, and costs nothing when a kernel is ready.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

_POLL_SECONDS = 0.005
_GIVE_WAY_SECONDS = 10.0
"""In all, so that steady traffic cannot hold the compiler up for good."""

_impatient = ContextVar("impatient", default=False)
_under_way: list[None] = []
"""An item for each `impatient` block, in any thread."""


class NotCompiled(BaseException):
    """A kernel is not ready. As with a cancellation, no handler of faults should take it for one."""


@contextmanager
def impatient() -> Iterator[None]:
    """In this block a kernel may be loaded from disk, but raises NotCompiled rather than wait for more.

    That holds only while there is a `background_compiler`, as the kernel might otherwise never be compiled.
    """
    token = _impatient.set(True)
    _under_way.append(None)
    try:
        yield
    finally:
        _under_way.pop()
        _impatient.reset(token)


@contextmanager
def background_compiler() -> Iterator[Callable[[], None]]:
    """Yields a function, to be called now and then, that compiles the kernels that were missed."""
    # Numba would otherwise set itself up at the first kernel, for half a second, and under its lock.
    cpu_target.target_context.refresh()
    listener = _Listener()
    with (
        event.install_listener("numba:compiler_lock", listener),
        event.install_listener("numba:compile", listener),
        event.install_listener("numba:run_pass", listener),
    ):
        yield listener.compile_missed


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._lock: threading.RLock = global_compiler_lock._lock
        self._compiling = 0
        self._missed: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._give_way = _GIVE_WAY_SECONDS

    def compile_missed(self) -> None:
        with suppress(queue.Empty):
            while missed := self._missed.get_nowait():
                missed["dispatcher"].compile(missed["args"])

    def on_start(self, begun: Any) -> None:
        match begun.kind, _impatient.get():
            case "numba:compiler_lock", True:
                # The lock is reentrant, so Numba's own attempt, which follows, cannot block.
                while not self._lock.acquire(timeout=_POLL_SECONDS):
                    if self._compiling:
                        raise NotCompiled
            case "numba:compile", refused:
                self._compiling += 1
                if refused:
                    self._missed.put(begun.data)
                    raise NotCompiled
            case "numba:run_pass", False:
                # Beside a compiler, a thread waits 5 ms for the GIL after each call to Redis or NumPy.
                while _under_way and self._compiling and self._give_way > 0:
                    time.sleep(_POLL_SECONDS)
                    self._give_way -= _POLL_SECONDS

    def on_end(self, ended: Any) -> None:
        if ended.kind == "numba:compile":
            self._compiling -= 1
        elif ended.kind == "numba:compiler_lock" and _impatient.get():
            self._lock.release()
