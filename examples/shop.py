"""A small app that times its requests and sends the times to Quantband. See docs/tutorial.md.

Its checkout is three times as slow while a file called `slow` exists in the working directory.
"""

import json
import os
import queue
import random
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

URL = os.environ.get("QUANTBAND_URL", "http://127.0.0.1:8000")
CUSTOMERS = 8

unsent: queue.SimpleQueue[dict[str, object]] = queue.SimpleQueue()


@contextmanager
def timed(series: str) -> Iterator[None]:
    began = time.perf_counter()
    try:
        yield
    finally:
        milliseconds = 1000 * (time.perf_counter() - began)
        unsent.put({"series": series, "value": milliseconds, "timestamp": time.time()})


def send_the_unsent() -> None:
    batch = [unsent.get() for _ in range(unsent.qsize())]
    try:
        urllib.request.urlopen(f"{URL}/observations", json.dumps(batch).encode(), timeout=30).close()
    except OSError as error:
        print(f"{len(batch)} values were not sent: {error}", file=sys.stderr)


def checkout() -> None:
    with timed("checkout.latency"):
        time.sleep(random.lognormvariate(-2.5, 0.3) * (3 if Path("slow").exists() else 1))


def customer() -> None:
    while True:
        checkout()


if __name__ == "__main__":
    for _ in range(CUSTOMERS):
        threading.Thread(target=customer, daemon=True).start()
    while True:
        time.sleep(1)
        send_the_unsent()
