"""Work that goes on in the background of a process."""

import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from quantband.kafka.config import KafkaUnavailable
from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_STOP_SECONDS = 20


@dataclass(frozen=True, slots=True)
class Job:
    """`run` is called again and again, in a thread of its own. No exception ends that."""

    name: str
    run: Callable[[], object]
    """A true result means that there is more to do, so it is called again at once."""
    every: float
    """The seconds of rest between calls."""


@contextmanager
def running(jobs: Iterable[Job], stop: threading.Event) -> Iterator[None]:
    """Run jobs for the length of a block. Its end sets `stop`, and waits for the calls in progress."""
    threads = [threading.Thread(target=_repeat, args=(job, stop), name=job.name, daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(_STOP_SECONDS)
            if thread.is_alive():
                log.warning("the %s did not stop within %d s; leaving without it", thread.name, _STOP_SECONDS)


def on_stop_signals(action: Callable[[], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())


def _repeat(job: Job, stop: threading.Event) -> None:
    while not stop.is_set():
        more: object = False
        try:
            more = job.run()
        except (StoreUnavailable, KafkaUnavailable) as error:
            log.error("%s", error)
        except Exception:
            log.exception("the %s failed; it will run again", job.name)
        if not more:
            stop.wait(job.every)
