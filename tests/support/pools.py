"""Sending a fleet, doing the upkeep of its pools, and what they then hold."""

import time
from collections import Counter

import numpy as np

from quantband.alerts.pools import PoolKey
from quantband.series.tiers import WIDTHS
from quantband.series.windows import WindowCurve
from quantband.store.upkeep.pool_judging import SETTLE_SECONDS
from tests.support.streams import write


def send(store, series, start=-np.inf, end=np.inf):
    for name, (times, values) in series.items():
        if (rows := (start <= times) & (times < end)).any():
            write(store, name, values[rows], times[rows].tolist())


def settle(*judges, now=None):
    """Run the pools' job until it has done all that it can by a wall time."""
    now = time.time() if now is None else now
    for at in (now, now + SETTLE_SECONDS):
        for judge in judges:
            while judge.run(at):
                pass


def kept_counts(store, pool, tier=0, width=300):
    """The values in each window of a tier of a default pool's own history, by its place."""
    stored = store.connection.command("ZRANGE", store.pools.tiers(PoolKey(pool))[tier], 0, -1)
    width = WIDTHS[tier] or width
    return {own.start // width * width: own.curve.count for own in map(WindowCurve.from_bytes, stored)}


def sent_counts(series, width=300):
    return Counter((np.concatenate([times for times, _ in series.values()]) // width * width).tolist())
