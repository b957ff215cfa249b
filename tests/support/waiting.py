"""Waiting on conditions, and finding ports."""

import random
import socket
import time

_handed_out = set()


def wait_until(condition, seconds=90, *, what=None, every=0.05):
    """Return the condition's first true result. `what` describes it, and may be a function."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds} s for {what() if callable(what) else what or condition}")
        time.sleep(every)
    return result


def free_port():
    """A loopback port below the ephemeral range, so no client takes it while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
