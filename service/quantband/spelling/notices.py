"""Warnings for whoever asked: that an answer is to a question a little unlike the one they may have meant."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """The sentences given to `warn` inside the block, also by tasks and threads that inherit its context.

    >>> with collecting() as warnings:
    ...     warn("Twice."), warn("Twice.")
    (None, None)
    >>> warnings
    ['Twice.']
    """
    token = _collected.set(warnings := list[str]())
    try:
        yield warnings
    finally:
        _collected.reset(token)


def warn(sentence: str) -> None:
    """Add to the innermost `collecting` block, if there is one."""
    if (warnings := _collected.get()) is not None and sentence not in warnings:
        warnings.append(sentence)
