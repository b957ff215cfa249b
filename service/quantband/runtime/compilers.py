"""Shares a first start's compiling with other processes, which pass their kernels on through the cache.

A pipe holds the number of each step, and whoever is free takes the next. Run as a program, this is a helper.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

_MOST_HELPERS = 3


@dataclass(frozen=True, slots=True)
class Compilers:
    steps: int
    """The pipe."""
    helpers: Sequence[subprocess.Popen[bytes]]
    can_alert: threading.Event = field(default_factory=threading.Event)
    """Set once this process has every kernel between a message and its alert."""

    def compile_kernels(self) -> None:
        """What is needed later is left to a helper, since compiling slows all other threads of a process."""
        from quantband.runtime import compiling

        try:
            _take_steps(self.steps)
            for step in compiling.FOR_FIRST_ALERTS:
                step()
        finally:
            self.can_alert.set()
        for helper in self.helpers:
            helper.wait()
        compiling.compile_kernels()


@contextmanager
def compilers() -> Iterator[Compilers]:
    """With a helper for each spare core. They begin their imports while this process does its own."""
    reading, writing = os.pipe()
    os.write(writing, bytes(range(256)))
    os.close(writing)
    with ExitStack() as stack:
        stack.callback(os.close, reading)
        helpers = []
        for number in range(min((os.cpu_count() or 1) - 1, _MOST_HELPERS)):
            command = [sys.executable, "-P", "-m", __name__, *["--to-the-end"] * (number == 0)]
            helpers.append(
                stack.enter_context(subprocess.Popen(command, stdin=reading, start_new_session=True))
            )
            stack.callback(helpers[-1].kill)
        yield Compilers(reading, helpers)


def _take_steps(pipe: int) -> None:
    from quantband.runtime.compiling import FOR_FIRST_ALERTS

    while (number := os.read(pipe, 1)[0]) < len(FOR_FIRST_ALERTS):
        FOR_FIRST_ALERTS[number]()


if __name__ == "__main__":
    gc.disable()
    _take_steps(sys.stdin.fileno())
    if "--to-the-end" in sys.argv:
        from quantband.runtime.compiling import LATER

        os.nice(19)
        for later in LATER:
            later()
