"""Streams from raw values, and limits for simulated error rates."""

import math

from quantband import QuantileStream


def stream_of(values, levels=None, seed=0, **options):
    stream = QuantileStream(levels, seed, **options)
    stream.update(values)
    return stream


def curve_of(values, seed=0):
    return stream_of(values, seed=seed).curve()


def most_errors(runs, rate=0.05):
    """Three standard errors above the number of errors that `rate` gives on average."""
    return runs * rate + 3 * math.sqrt(runs * rate * (1 - rate))
