"""Kafka Streams, as `streams/Peer.java` runs it."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.speed.rig import Rig
from tests.support.apache_kafka import class_path

_PROJECT = Path(__file__).with_name("streams")


class Peer:
    """One JVM, which stays warm from one order to the next."""

    def __init__(self, process: subprocess.Popen) -> None:
        self.process = process

    def ask(self, *order: object) -> float:
        print(*order, file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        assert answer, f"Kafka Streams ended with {self.process.wait()}"
        return float(answer)


@contextmanager
def streams(rig: Rig, topic: str) -> Iterator[Peer]:
    java = ["java", "-Xmx2g", "-cp", class_path(project=_PROJECT), _PROJECT / "Peer.java"]
    command = [*java, rig.broker.bootstrap, topic, rig.folder / "streams"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Peer(process)
        finally:
            process.kill()
