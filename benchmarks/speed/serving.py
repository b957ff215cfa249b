"""Reading: `/bands` at rest and during ingestion, freshness, `/metrics`, and the time to start."""

import itertools
import json
import multiprocessing
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from confluent_kafka import Producer

from benchmarks.speed.rig import (
    Rig,
    drained,
    many_values,
    reached,
    series_names,
    single_values,
    spread,
    stored,
)
from tests.support.brokers import produce
from tests.support.processes import Process, sample
from tests.support.waiting import free_port, is_listening, wait_until

SECONDS = 20
_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


class Client:
    """One kept-alive connection, with so little work of its own that the server is what is measured."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def ask(self, path: str) -> None:
        self._socket.sendall(b"GET %s HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" % path.encode())

    def answer(self) -> bytes:
        head, _, body = self._socket.recv(1 << 16).partition(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head + body
        length, parts = int(_LENGTH.search(head)[1]) - len(body), [body]
        while length > 0:
            parts.append(self._socket.recv(1 << 20))
            length -= len(parts[-1])
        return b"".join(parts)

    def timed(self, path: str) -> tuple[float, bytes]:
        began = time.perf_counter()
        self.ask(path)
        body = self.answer()
        return time.perf_counter() - began, body


def requests_per_second(port: int, path: str) -> float:
    """With eight requests in flight."""
    clients = [Client(port) for _ in range(8)]
    for client in clients:
        client.ask(path)
    began, done = time.perf_counter(), 0
    while time.perf_counter() - began < 5:
        for client in clients:
            client.answer()
            client.ask(path)
        done += len(clients)
    return done / (time.perf_counter() - began)


def at_rest(rig: Rig) -> None:
    with rig.empty_store(), rig.running("api") as api:
        body = b"\n".join(message for _, message in many_values(["a"], 10, 5000, time.time() - 2700, 300))
        api.ready().http.post("/observations", content=body).raise_for_status()
        size, port = len(api.http.get("/bands/a").content), free_port()
        with subprocess.Popen(
            [sys.executable, "-m", "benchmarks.speed.constant", str(port), str(size)]
        ) as other:
            try:
                wait_until(lambda: is_listening(port))
                rounds = [[requests_per_second(p, "/bands/a") for p in (api.port, port)] for _ in range(3)]
            finally:
                other.kill()
    ours, constant = np.median(rounds, axis=0)
    print(
        f"/bands, unchanged: {ours:,.0f}/s; a constant body: {constant:,.0f}/s; ours is {ours / constant:.0%}"
    )


def send_steadily(bootstrap: str, topic: str, rate: float, seconds: float) -> None:
    """Send at a steady rate. The messages are made ahead and carry no time, so that sending costs little."""
    # In real use the producer has a machine of its own.
    os.nice(19)
    ready = [(key, re.sub(rb',"timestamp":[\d.]+', b"", value)) for key, value in single_values(200_000, 100)]
    producer, messages = Producer({"bootstrap.servers": bootstrap, "linger.ms": 20}), itertools.cycle(ready)
    began, sent = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - began) < seconds:
        due = min(int(rate * elapsed) - sent, 20_000)
        for key, value in itertools.islice(messages, due):
            produce(producer, topic, value, key)
        sent += due
        producer.poll(0)
        time.sleep(0.005)
    producer.flush(30)


def _latencies(port: int) -> list[float]:
    client, names, end = Client(port), itertools.cycle(series_names(100)), time.perf_counter() + SECONDS
    seconds = []
    while time.perf_counter() < end:
        seconds.append(client.timed(f"/bands/{next(names)}")[0])
        time.sleep(0.02)
    return seconds


def delays(rig: Rig, topic: str, port: int, length: float = SECONDS, every: float = 0.02) -> list[float]:
    """From producing a value until `/bands` counts it."""
    client, producer, end = (
        Client(port),
        rig.broker.producer(**{"linger.ms": 0}),
        time.perf_counter() + length,
    )
    sent, seconds = [], []
    while time.perf_counter() < end or len(seconds) < len(sent):
        if time.perf_counter() < end:
            producer.produce(topic, b'{"series":"probe","value":1}', "probe")
            sent.append(time.perf_counter())
        time.sleep(every)
        seen = json.loads(client.timed("/bands/probe?window=all")[1])["count"] - 1
        seconds += [time.perf_counter() - at for at in sent[len(seconds) : seen]]
    return seconds


def during_ingestion(rig: Rig) -> None:
    rate = 100_000
    with (
        rig.empty_store() as store,
        rig.topic([("probe", b'{"series":"probe","value":1}')]) as topic,
        rig.running("worker", topic),
        rig.running("api") as api,
    ):
        api.ready(), reached(store, 1)
        arguments = (rig.broker.bootstrap, topic, rate, 2 * SECONDS + 10)
        producer = multiprocessing.get_context("spawn").Process(target=send_steadily, args=arguments)
        producer.start()
        began, first = reached(store, 5 * rate)
        latencies, waits = _latencies(api.port), delays(rig, topic, api.port)
        achieved = (stored(store) - first) / (time.perf_counter() - began)
        producer.join()
    print(f"with {rate / 1e3:.0f} k/s asked, and {achieved / 1e3:.0f} k/s stored:")
    for name, seconds in (("/bands", latencies), ("produce to visible", waits)):
        p50, p99 = np.quantile(seconds, [0.5, 0.99]) * 1e3
        print(f"  {name}: p50 {p50:.1f} ms, p99 {p99:.1f} ms, of {len(seconds)}", flush=True)


def _scrape(api: Process, label: str) -> bool:
    """Time a scrape, and `/bands` meanwhile. Returns whether it had every series."""
    client, others = Client(api.port), []
    with ThreadPoolExecutor(1) as pool:
        scrape = pool.submit(Client(api.port).timed, "/metrics")
        while not scrape.done():
            others.append(client.timed("/bands/service0.latency")[0])
            time.sleep(0.01)
    seconds, body = scrape.result()
    own = body[: body.index(b"# HELP quantband_window_values")].decode()
    missing, age = (sample(own, f"quantband_{name}") for name in ("unexported_series", "export_age_seconds"))
    print(
        f"/metrics, {label}: {seconds:.2f} s, {len(body) / 1e6:.0f} MB, {missing:.0f} series missing, "
        f"oldest gauge {age or 0:.1f} s; slowest /bands meanwhile {max(others, default=0) * 1e3:.0f} ms",
        flush=True,
    )
    return not missing


def scraping(rig: Rig) -> None:
    names = series_names(10_000)
    with (
        rig.empty_store() as store,
        rig.topic(many_values(names, 2, 600, time.time() - 300, 300)) as topic,
        rig.running("worker", topic),
    ):
        drained(rig, store, 1200 * len(names))
        with rig.running("api") as api:
            api.ready().http.get("/bands/service0.latency")
            pages = [1e3 * Client(api.port).timed("/dashboard/overview")[0] for _ in range(7)]
            print(f"the dashboard's overview of them: {spread(pages, '.0f')} ms")
            while not _scrape(api, "a new process"):
                time.sleep(5)
            _scrape(api, "no series changed")
            for round_number in (1, 2):
                rig.broker.send(topic, many_values(names, 1, 10, time.time(), 0))
                reached(store, (1200 + 10 * round_number) * len(names))
                _scrape(api, "every series changed")
                time.sleep(12)


def starting(rig: Rig) -> None:
    seconds = []
    for _ in range(4):
        began = time.perf_counter()
        service = Process(rig.folder, "serve", data_dir=rig.folder / "embedded").ready()
        seconds.append(time.perf_counter() - began)
        service.http.post("/observations", json={"series": "a", "values": list(range(5000))})
        service.stop()
    print(f"serve to ready, after the first start: {np.median(seconds[1:]):.2f} s", flush=True)


def run(rig: Rig) -> None:
    for part in (starting, at_rest, during_ingestion, scraping):
        part(rig)
