"""Quantile curves with their bands, drawn to a file."""

import importlib.util
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from quantband.cli.failure import Failure
from quantband.cli.tables import printable
from quantband.spelling.quantities import level_name
from quantband.stats.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 10


def require_matplotlib() -> None:
    """Fail before a long read, rather than after it."""
    if importlib.util.find_spec("matplotlib") is None:
        raise Failure("--plot needs matplotlib; install it with: pip install 'quantband[plot]'")


def draw(bodies: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Draw `/bands` bodies in the format that the path's suffix names. Raises Failure."""
    from matplotlib.figure import Figure

    if not (bodies := [body for body in bodies if body["quantiles"]]):
        click.echo(f"{path}: not drawn, as every request failed", err=True)
        return
    if len(bodies) > MOST_CURVES:
        click.echo(
            f"{path}: drew the {MOST_CURVES} largest of {len(bodies)} series; choose with --match", err=True
        )
        bodies = sorted(bodies, key=lambda body: -body["count"])[:MOST_CURVES]
    figure = Figure(figsize=(9, 5.5), dpi=130, layout="constrained")
    try:
        # Warnings here are of glyphs that the font lacks, and of ranges too wide for tidy ticks.
        with warnings.catch_warnings(action="ignore"):
            _draw_on(figure.add_subplot(), bodies)
            figure.savefig(path)
    except (OSError, ValueError, OverflowError) as error:
        raise Failure(f"cannot draw {path}: {error}") from None


def _draw_on(axes: "Axes", bodies: Sequence[Mapping[str, Any]]) -> None:
    curves = [_columns(body) for body in bodies]
    drawn = np.concatenate([curve[1:].ravel() for curve in curves])
    least, most = np.nanmin(drawn), np.nanmax(drawn)
    if least > 0 and most > 20 * least:
        axes.set_yscale("log")
    # On the logit scale p90, p99 and p99.9 are evenly spaced.
    axes.set_xscale("logit")
    lines = [axes.plot(levels, estimate, marker="o", markersize=3)[0] for levels, estimate, _, _ in curves]
    axes.update_datalim([(0.5, least), (0.5, most)], updatex=False)
    axes.autoscale_view()
    bottom, top = axes.set_ylim(axes.get_ylim())
    for line, (levels, _, lower, upper) in zip(lines, curves, strict=True):
        edges = np.nan_to_num(lower, nan=bottom), np.nan_to_num(upper, nan=top)
        axes.fill_between(levels, *edges, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set_xticks(curves[0][0], [level_name(level) for level in curves[0][0]])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="level", ylabel="quantile")
    axes.set_title(f"{100 * (1 - bodies[0]['alpha']):g}% simultaneous bands; an open side runs to the edge")
    axes.grid(alpha=0.3)
    names = [f"{printable(body['series'])[:80]} (n = {body['count']:,})" for body in bodies]
    for text in axes.legend(lines, names, loc="upper left").get_texts():
        text.set_parse_math(False)


def _columns(body: Mapping[str, Any]) -> Floats:
    """Levels, estimates and both edges, a row each, with NaN for an open side."""
    keys = ("level", "estimate", "lower", "upper")
    return np.array([[row[key] for row in body["quantiles"]] for key in keys], dtype=np.float64)
