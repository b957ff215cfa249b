"""The paper's figures, from our runs."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.rates import THRESHOLDS, Rates, paths
from benchmarks.paper.runs import LEVELS
from quantband import bridge_critical_value

_SHARES = np.arange(1, 100) / 100
_DPI = 80


def qq(panels: Mapping[str, tuple[np.ndarray, int]], file: Path) -> None:
    """Six panels, in pairs. Each has simulated statistics, and their number of bridges."""
    figure = Figure(figsize=(10.5, 6.6), layout="constrained")
    references = {
        series: [bridge_critical_value(LEVELS, 1 - share, series) for share in _SHARES]
        for series in {series for _, series in panels.values()}
    }
    for axes, (title, (statistics, series)) in zip(figure.subplots(2, 3).T.flat, panels.items(), strict=True):
        axes.axline((1, 1), slope=1, color="grey", linewidth=1)
        axes.plot(references[series], np.quantile(statistics, _SHARES), ".")
        axes.set_title(title, fontsize=11)
    figure.supxlabel("percentiles of the largest Brownian bridge")
    figure.supylabel("percentiles of the statistic")
    figure.savefig(file, dpi=_DPI)


def crossing(values: np.ndarray, file: Path) -> list[int]:
    """Draw both recursions on the same values, and return at how many steps each had crossed levels."""
    figure, levels, counts = Figure(figsize=(10.5, 3.4), layout="constrained"), np.array([0.4, 0.5, 0.6]), []
    steps = np.arange(1, len(values) + 1)
    for axes, smoothed in zip(figure.subplots(1, 2, sharey=True), (False, True), strict=True):
        iterates = paths(values, levels, smoothed)
        crossed = (np.diff(iterates, axis=1) < 0).any(axis=1)
        for step in steps[crossed]:
            axes.axvspan(step - 0.5, step + 0.5, color="0.85", linewidth=0)
        axes.plot(steps, iterates, linewidth=1, label=[f"τ = {level}" for level in levels])
        name = "Smoothed SGD" if smoothed else "Plain SGD"
        axes.set(title=f"{name}: levels cross at {crossed.sum()} steps", xlabel="observation")
        axes.legend()
        counts.append(int(crossed.sum()))
    figure.savefig(file, dpi=_DPI)
    return counts


def rates(measured: Rates, file: Path) -> None:
    figure, sizes = Figure(figsize=(10.5, 3.4), layout="constrained"), np.array(measured.sizes)
    left, right = figure.subplots(1, 2)
    errors, remainders = measured.errors.mean(axis=1), measured.remainders.mean(axis=1)
    left.loglog(sizes, errors, "o-", label="error")
    left.loglog(sizes, remainders, "o-", label="Bahadur remainder")
    left.loglog(sizes, remainders[0] * np.sqrt(sizes[0] / sizes), ":", color="grey", label="1/√n")
    right.semilogx(sizes, measured.tails, "o-", label=[f"P(error > {x})" for x in THRESHOLDS])
    for axes in (left, right):
        axes.set_xlabel("n")
        axes.legend()
    figure.savefig(file, dpi=_DPI)
