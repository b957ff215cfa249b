"""Seeded test traffic, and what the service must make of it."""

import json
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from quantband.fold.assigning import fold_totals, fold_windows
from quantband.formats.decoder import Decoder
from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.report import bands_body
from quantband.series.state import SeriesState
from quantband.series.view import SeriesView
from quantband.store.errors import StoreUnavailable
from tests.support.brokers import produce
from tests.support.waiting import wait_until

START = 1_700_000_100.0
"""The start of a five-minute window."""


def message(series, values, timestamps):
    return json.dumps({"series": series, "values": list(values), "timestamps": list(timestamps)}).encode()


def decode(*payloads):
    return Decoder().decode(payloads, [None] * len(payloads), [START] * len(payloads), now=START + 1e7)


def rows(times, values=None, source=0):
    times = np.asarray(times, float)
    values = np.arange(len(times), dtype=float) if values is None else np.asarray(values, float)
    return Records(times, values, np.broadcast_to(np.asarray(source, np.uint32), len(times)))


def fold(state, records, profile):
    """Give a series values, and close no window."""
    return fold_totals(fold_windows(state, records, profile), records, profile)


def write(store, series, values, timestamps=None):
    """Store values as a request does."""
    values = [float(value) for value in values]
    decoded = decode(message(series, values, [START] * len(values) if timestamps is None else timestamps))
    store.state_writer.fold(store.appender.from_request(store.quota.admit(decoded)).due)


class Traffic:
    """Messages of one value each, keyed by series and rising in time, with a record of all that were made."""

    def __init__(self, series=40, seed=0, seconds_apart=0.02):
        self.names = [f'latency{{pod="{number}"}}' for number in range(series)]
        self.sent = {name: ([], []) for name in self.names}
        self.total = 0
        self._rng, self._step = np.random.default_rng(seed), seconds_apart

    def take(self, count):
        """The next (key, bytes) pairs."""
        names, values = self._rng.integers(len(self.names), size=count), self._rng.lognormal(4, 1, count)
        times = START + self._step * np.arange(self.total, self.total + count)
        self.total += count
        spelt = [json.dumps(name) for name in self.names]
        messages = []
        for index, value, time in zip(names.tolist(), values.round(3).tolist(), times.tolist(), strict=True):
            name = self.names[index]
            self.sent[name][0].append(time)
            self.sent[name][1].append(value)
            messages.append(
                (name, f'{{"series":{spelt[index]},"value":{value},"timestamp":{time}}}'.encode())
            )
        return messages

    def wait_for(self, store, seconds=90):
        """Wait until the store has counted at least all that was made."""

        def stored():
            return totals(store)["observations"]

        wait_until(
            lambda: stored() >= self.total, seconds, what=lambda: f"{self.total} values, not {stored()}"
        )

    def check(self, store, *, same_bands=True):
        """Every count is exact; and every band is, to the bit, that of the same values folded in one go."""
        self.wait_for(store)
        counted = totals(store)
        assert (counted["observations"], counted["late"]) == (self.total, 0)
        for name, (times, values) in self.sent.items():
            undisturbed = SeriesView(name, fold(SeriesState(), rows(times, values), Profile()), b"")
            view = store.reader.view(name)
            for window in ("all", "current"):
                assert view.bands(window).count == undisturbed.bands(window).count
                assert not same_bands or _body(view, window) == _body(undisturbed, window)


@contextmanager
def flowing(kafka, topic, traffic, most=1_500_000):
    """Send traffic at about 5,000 messages a second for the length of a block."""
    stop = threading.Event()
    producer = kafka.producer()

    def send():
        while traffic.total < most and not stop.wait(0.05):
            for key, value in traffic.take(250):
                produce(producer, topic, value, key)
            producer.poll(0)

    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(send)
        try:
            yield
        finally:
            stop.set()
        sending.result()
    assert producer.flush(120) == 0


def wait_for_more(store):
    """Wait until the store has taken in something new."""
    before = totals(store)["observations"]
    wait_until(lambda: totals(store)["observations"] > before, what="more values", every=0.01)


def totals(store):
    """The store's counters; none while it is away."""
    try:
        return store.catalog.totals()
    except StoreUnavailable:
        return Counter()


def _body(view, window):
    return bands_body(view.name, view.reading(window, 0).span, view.bands(window))
