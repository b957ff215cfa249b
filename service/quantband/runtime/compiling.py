"""Compiles the kernels, or loads them from their cache, so that the first real values need not wait.

One thread of a process compiles at a time, so the order matters. Each step reaches few of another's kernels,
so that several processes can share them out.
"""

import math
from dataclasses import replace

import numpy as np

from quantband.alerts.memory import Memory
from quantband.alerts.rules import DEFAULT_RULE, RuleSet
from quantband.alerts.watch import judge_looks
from quantband.fold.assigning import fold_windows
from quantband.fold.backtest import backtest
from quantband.formats.decoder import Decoder
from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.scrapes import Form, Scrape
from quantband.series.state import Look, SeriesState
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import as_levels
from quantband.stats.bulk.curves import read_runs
from quantband.stats.paper.recursion import Schedule
from quantband.stats.sample.blocks import GRID, Blocks
from quantband.stats.sample.curve import ONE_VALUE
from quantband.stats.sample.dependence import measure
from quantband.stats.sample.merging import merge
from quantband.stats.sample.scaled_recursion import ScaledRecursion
from quantband.stats.sample.stream import CHUNK, QuantileStream, warm_up
from quantband.stats.sample.tally import Tally


def compile_kernels() -> None:
    for step in (*FOR_FIRST_ALERTS, *LATER):
        step()


def _compile_for_tallies() -> None:
    Tally().add(np.ones(1), in_time=True, moves=True)


def _compile_for_windows() -> None:
    times = np.arange(1200.0)
    tail = Records(times, np.sqrt(times), np.zeros(len(times), np.uint32)).to_bytes()
    fold_windows(SeriesState(), Records.from_bytes(tail), Profile())


def _compile_for_bands() -> None:
    merge([ONE_VALUE] * 2).at([0.9]).bands()


def _compile_for_recursion() -> None:
    scaled = ScaledRecursion.start(np.ones(CHUNK), as_levels([0.5]), 15, Schedule(1.0, 1.0, 0.5, 0))
    scaled.advance(np.ones(1))
    scaled.in_units(ONE_VALUE.summary)


def _compile_for_messages() -> None:
    Decoder().decode([b'{"series":"a","value":1}'] * 100, [None] * 100, [0.0] * 100, now=0.0)


def _compile_for_dependence() -> None:
    """Blocks that step from fast to slow reach the kernels of drift too."""
    shares = np.array(GRID) ** np.repeat([0.3, 3.0], 32)[:, None]
    measure(Blocks(np.full(64, 32.0), np.random.default_rng(0).binomial(32, shares).astype(np.float64)), 0.5)


def _compile_for_rules() -> None:
    """Three days of hourly values reach all that a rule has."""
    hours = [WindowCurve(3600.0 * hour, 3600.0 * hour + 300, ONE_VALUE) for hour in range(72)]
    judge_looks("series", [DEFAULT_RULE], Memory(), [Look(own.end, own, True) for own in hours], 1)


def _compile_for_storing() -> None:
    window = WindowCurve(0.0, 300.0, ONE_VALUE)
    for stored in (window.to_compact(), window.to_bytes()):
        WindowCurve.from_bytes(stored)


def _compile_for_histograms() -> None:
    scrapes = np.array([Scrape(Form.DELTA, (1.0, 2.0, math.inf), (1, 2, 3), 5.0)] * 2, object)
    rows = replace(Records.of(np.arange(2.0), np.zeros(2)), scrapes=scrapes)
    fold_windows(SeriesState(), rows, Profile()).windows[0].snapshot().to_compact()


def _compile_for_folds() -> None:
    """Whatever lies between the other steps."""
    warm_up()
    backtest({"series": (300 * np.arange(4.0), np.ones(4))}, RuleSet(), lambda name: Profile())


def _compile_for_gauges() -> None:
    read_runs([[(QuantileStream().to_bytes(), np.ones(1).tobytes())]], [False])


FOR_FIRST_ALERTS = (
    _compile_for_tallies,
    _compile_for_dependence,
    _compile_for_windows,
    _compile_for_bands,
    _compile_for_recursion,
    _compile_for_rules,
    _compile_for_storing,
    _compile_for_histograms,
    _compile_for_messages,
    _compile_for_folds,
)
"""The first four give a small window its band. The last are short, so that processes end together."""
LATER = (_compile_for_gauges,)
