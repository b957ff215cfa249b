"""Compiles the kernels, or loads them from their cache, so that the first real values need not wait.

Run as a program, it fills the cache for a process that starts beside it, with what that one needs later.
"""

from functools import cache

import numpy as np

from quantband.alerts.backtest import backtest
from quantband.alerts.judge import judge_looks
from quantband.alerts.memory import Memory
from quantband.alerts.rules import DEFAULT_RULE, RuleSet
from quantband.formats.decoder import Decoder
from quantband.series.looks import Look
from quantband.series.profile import Profile
from quantband.series.state import SeriesState, fold
from quantband.series.stored import dump_state, load_state
from quantband.series.tail import Rows
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import as_levels
from quantband.stats.paper.recursion import Schedule
from quantband.stats.sample.blocks import GRID, Blocks
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.dependence import measure
from quantband.stats.sample.scaled_recursion import ScaledRecursion
from quantband.stats.sample.stream import warm_up
from quantband.stats.sample.summary import Summary


def compile_kernels() -> None:
    compile_for_bands()
    backtest({"series": (300 * np.arange(4.0), np.ones(4))}, RuleSet(), lambda name: Profile())
    _compile_for_rules()


@cache
def compile_for_bands() -> None:
    """All between a message and its band. One thread compiles at a time, so a rule's would hold these up."""
    messages = [b'{"series":"a","value":1}'] * 100
    Decoder().decode(messages, [None] * 100, [0.0] * 100, now=0.0)
    warm_up()
    times = np.arange(0, 1200, 0.5)
    tail = Rows(times, np.sqrt(times).round(2), np.zeros(len(times), np.uint32)).to_bytes()
    state = fold(SeriesState(), Rows.from_bytes(tail), Profile())
    SeriesView("series", load_state(dump_state(state)), b"").bands("current")
    _one_value().at([0.9])


def _one_value() -> Curve:
    summary = Summary(np.array([[1.0], [0.0], [1.0]]))
    return Curve(as_levels([0.5]), np.ones(1), np.zeros((2, 1)), 1.0, 0.0, summary)


def _compile_parts_of_bands() -> None:
    """About half of them: those that can be reached without a stream's tally, which is the other half."""
    values = np.sin(np.arange(512) / 100)
    schedule = Schedule(1.0, 1.0, 0.6, seed=0)
    recursion = ScaledRecursion.start(values, as_levels([0.5]), Profile().replicates, schedule)
    recursion.advance(values)
    # Blocks that step from fast to slow reach the kernels of both dependence and drift.
    shares = np.array(GRID) ** np.repeat([0.3, 3.0], 32)[:, None]
    blocks = Blocks(np.full(64, 32.0), np.random.default_rng(0).binomial(32, shares).astype(np.float64))
    measure(blocks, 0.5)
    recursion.in_units(_one_value().summary)
    _one_value().bands()
    blocks.coarsened(8).to_record()


def _compile_for_rules() -> None:
    """Three days of hourly values reach all that a rule and the history have."""
    curve = _one_value()
    hours = [WindowCurve(3600.0 * hour, 3600.0 * hour + 300, curve) for hour in range(72)]
    judge_looks("series", [DEFAULT_RULE], Memory(), [Look(own.end, own, True) for own in hours], 1)
    WindowCurve.from_bytes(hours[0].to_compact())


if __name__ == "__main__":
    _compile_parts_of_bands()
    _compile_for_rules()
