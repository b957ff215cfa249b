"""Compiles the kernels, or loads them from their cache, so that the first real values need not wait.

Run as a program, it compiles those that need no stream, for a process that is busy with the others.
"""

import numpy as np

from quantband.alerts.backtest import backtest
from quantband.alerts.judge import judge_looks
from quantband.alerts.memory import Memory
from quantband.alerts.rules import DEFAULT_RULE, RuleSet
from quantband.formats.decoder import Decoder
from quantband.series.looks import Look
from quantband.series.profile import Profile
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import as_levels
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.stream import warm_up
from quantband.stats.sample.summary import Summary


def compile_kernels() -> None:
    """Those of the bands first."""
    warm_up()
    backtest({"series": (300 * np.arange(4.0), np.ones(4))}, RuleSet(), lambda name: Profile())
    _compile_the_rest()


def _compile_the_rest() -> None:
    """Three days of hourly values reach all that a rule has."""
    messages = [b'{"series":"a","value":1}'] * 100
    Decoder().decode(messages, [None] * 100, [0.0] * 100, now=0.0)
    levels, summary = as_levels([0.5]), Summary(np.array([[1.0], [0.0], [1.0]]))
    curve = Curve(levels, np.ones(1), np.zeros((2, 1)), 1.0, 0.0, summary)
    hours = [WindowCurve(3600.0 * hour, 3600.0 * hour + 300, curve) for hour in range(72)]
    judge_looks("series", [DEFAULT_RULE], Memory(), [Look(own.end, own, True) for own in hours], 1)
    WindowCurve.from_bytes(hours[0].to_compact())
    Curve.from_bytes(curve.to_bytes()).bands()


if __name__ == "__main__":
    _compile_the_rest()
