"""The same work for many series, a step at a time for all of them.

The whole of one series' work passes through more code than a processor keeps at hand. One step, run for a few
dozen series in a row, takes little over half the time.
"""

from collections.abc import Generator, Mapping
from typing import TypeVar

_T = TypeVar("_T")
Steps = Generator[None, None, _T]
"""Yields between its steps, and returns its result."""


def in_step(
    work: Mapping[str, Steps[_T]], fatal: tuple[type[Exception], ...] = ()
) -> dict[str, _T | Exception]:
    """Each one's result, or the exception that ended it. A `fatal` one ends them all, and is raised."""
    results: dict[str, _T | Exception] = {}
    while len(results) < len(work):
        for name, steps in work.items():
            try:
                if name not in results:
                    next(steps)
            except StopIteration as end:
                results[name] = end.value
            except fatal:
                raise
            except Exception as error:
                results[name] = error
    return results
