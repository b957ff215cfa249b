"""Whole windows of latency, sent over HTTP or Kafka."""

import numpy as np

from tests.support.streams import START, message

WIDTH = 300


def window_messages(series, factors, *, size=600, start=START, width=WIDTH, seed=0):
    """A message for each factor: a window of log-normal values whose median is 100 times that."""
    rng = np.random.default_rng(seed)
    return [
        message(
            series,
            (factor * rng.lognormal(np.log(100), 0.6, size)).tolist(),
            (start + (at + np.arange(size) / size) * width).tolist(),
        )
        for at, factor in enumerate(factors)
    ]


def post_windows(client, series, factors, **options):
    response = client.post("/observations", content=b"\n".join(window_messages(series, factors, **options)))
    assert response.json()["rejected"] == 0
