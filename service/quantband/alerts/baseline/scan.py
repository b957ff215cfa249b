"""Whether the last window, or the last few together, lie above the healthy windows before them.

A window departs from the baseline's centre by its own sampling error, by the ordinary variation between
windows, and by the error of the centre. Means over longer and longer stretches find a gross change at once
and a small one later. Real series have heavier tails than that model, so a mean must also pass the series'
own record for its stretch.
"""

import math
from typing import NamedTuple

import numpy as np

from quantband.alerts.baseline.scale import (
    as_normal,
    as_student,
    in_order,
    median,
    normal_quantile,
    scaled,
    unscaled,
)
from quantband.alerts.baseline.stretches import LONGEST, STRETCHES, stretch_mean
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner, leaf
from quantband.stats.sample.blocks import total_of
from quantband.stats.sample.lag_one import ar1_inflation

START, COUNT, VALUES = 0, 1, 2
"""The columns of a table of windows, oldest first. The values follow the count."""
EXPECTED, EDGE, MEAN, LAST, ALLOWED, ERROR, SPREAD, BAR, MATTERS, LENGTH, PEAK = range(11)
"""What `scan` says of a lane. In the data's units: the value `EXPECTED` of the last window, and the `EDGE`
that it alone would have to pass. On the scale: the stretch's `MEAN` departure and the `LAST` window's, the
departure that is `ALLOWED`, the mean's standard `ERROR` and one window's `SPREAD`, and the `BAR` that the
mean must pass. The normal score of the change being one that `MATTERS`, and the stretch's `LENGTH`. Last, the
`PEAK` value, if the windows stand out from the last hours, whatever is usual at this time."""

_RECORD_MARGIN = 1.3
_MOST_SKEW, _MANY_CLUMPS = 0.7, 60.0
_FEWEST_FOR_SHAPE = 12
_OUTLYING = 4.0
_NOTABLE = 3.3
"""The normal score from which a rise is remembered, in case it comes at the same time on other days."""
_SHORTEST_WHEN_YOUNG = 4
_SPIKE_SHARE, _SPIKE_ERROR = 0.7, 0.25
"""A record value must also be this share of the critical value away, in standard errors of at most that."""


class Lane(NamedTuple):
    level: float
    sign: float
    unit: float
    slope: float
    effect: float
    restlessness: float
    """The variance of a sparse window's upward departures, over days."""


class ScanSettings(NamedTuple):
    tolerance: float
    least_change: float
    variation: float
    fewest: int
    most: int
    """The windows that make a baseline."""
    days: int
    """How many earlier days they are from; 0 if they are the last ones."""
    sparse: bool
    real: float
    matters: float
    """The normal scores at which a change is real, and at which it is surely beyond the tolerance."""
    reach: float
    """How far past the week's highest value a sparse window must go, as a share of that value's own rise.

    Infinite while the series is too young to have shown its spikes."""


@compiled
def scan(
    recent: Floats, healthy: Floats, records: Floats, lane: Lane, settings: ScanSettings, out: Floats
) -> None:
    """Put in `out` the shortest stretch that breaches, or else the nearest; `LENGTH` 0 with no baseline.

    The rows of `recent` are the start, count, value and usual value of the last windows, the one to judge
    last. Those of `healthy` are the start, count and value of the baseline's. `records` has the largest mean
    of each stretch, and then the highest value.
    """
    out[PEAK], end = math.nan, healthy.shape[1]
    if end < settings.fewest - 1:
        return
    (points, biases, noise), lately = _on_scale(healthy, lane), _on_scale(recent, lane)
    for row in range(end):
        points[row] -= biases[row]
    sparse, departures, notable = settings.sparse, np.empty(LONGEST), _NOTABLE
    for index, length in enumerate(STRETCHES):
        if length > recent.shape[1]:
            break
        while end and not settings.days and healthy[START, end - 1] >= recent[START, -length]:
            end -= 1
        first = 0 if settings.days else max(end - settings.most, 0)
        if end - first < max(settings.fewest - (length > 1), 2):
            break
        centre, scatter, correlation = _centre_and_scatter(points[first:end], sparse)
        expected, plain, risen, own = _depart(
            lately, recent[-1], centre, lane, settings.days, departures[:length]
        )
        least = (settings.variation * math.tanh(expected)) ** 2
        within = (
            own,
            total_of(noise[first:end]) / (end - first),
            total_of(healthy[COUNT][first:end]) - (end - first),
        )
        error, spread, freedom = _error(
            length, end - first, settings.days, within, (scatter, correlation, least)
        )
        mean, last, value = (
            stretch_mean(departures[:length], sparse),
            departures[length - 1],
            unscaled(expected, lane.unit),
        )
        allowed = (
            scaled(value + max(settings.tolerance * abs(value), settings.least_change), lane.unit) - expected
        )
        real = as_student(settings.real, freedom) * error * _skew(lane, total_of(recent[COUNT][-length:]))
        # A busy series' first records are as likely to be faults that its short baseline could not prove.
        if sparse or settings.reach < math.inf:
            real = max(real, _RECORD_MARGIN * records[index])
        if sparse and length == 1:
            real = _spike_edge(records[-1], plain, lane, settings) - expected
            real = max(real, allowed + _SPIKE_SHARE * settings.real * min(error, _SPIKE_ERROR))
            # The largest of a few values breaks records by chance alone.
            real = max(real, settings.real * math.sqrt(own))
        elif sparse:
            too_short = length < _SHORTEST_WHEN_YOUNG and settings.reach == math.inf
            real = math.inf if too_short else max(real, settings.real * math.sqrt(lane.restlessness / length))
        bar = max(real, allowed + as_student(settings.matters, freedom) * min(error, real / settings.real))
        matters, rise = as_normal((mean - allowed) / error, freedom), as_normal(risen / error, freedom)
        # A stretch whose last window is back to normal is over.
        if rise > notable and 2 * (last + expected - plain) > risen:
            notable, out[PEAK] = rise, unscaled(plain + risen, lane.unit)
        nearer = 2 * last > mean and (mean > bar or matters > out[MATTERS]) and not out[MEAN] > out[BAR]
        if length == 1 or nearer:
            out[EXPECTED], out[MEAN], out[LAST], out[ALLOWED], out[ERROR] = value, mean, last, allowed, error
            out[SPREAD], out[BAR], out[MATTERS], out[LENGTH] = spread, bar, matters, length
            out[EDGE] = (
                out[EDGE] if length > 1 else unscaled(expected + bar, lane.unit) if bar < math.inf else bar
            )


@inner
def _on_scale(windows: Floats, lane: Lane) -> tuple[Floats, Floats, Floats]:
    """Each window's value, the part of it that its size accounts for, and its sampling variance.

    A tail quantile of few values lies toward the middle, which matters when windows differ in size.
    """
    count, score, variance = windows.shape[1], 0.0, 0.0
    points, biases, noise = np.empty(count), np.empty(count), np.empty(count)
    for at in range(count):
        if at == 0 or windows[COUNT, at] != windows[COUNT, at - 1]:
            score, variance = normal_quantile(lane.level, windows[COUNT, at])
        points[at] = scaled(windows[VALUES, at], lane.unit)
        biases[at], noise[at] = lane.sign * lane.slope * score, lane.effect * lane.slope**2 * variance
    return points, biases, noise


@inner
def _centre_and_scatter(points: Floats, sparse: bool) -> tuple[float, float, float]:
    """The mean of the middle half, the variance about it, and the lag-one correlation.

    The variance is that of the upper side, if that is larger. Outliers among dense windows are tamed.
    A few dense windows say too little of either, and get the plain mean and variance.
    """
    count, ordered = len(points), in_order(points)
    if count < _FEWEST_FOR_SHAPE and not sparse:
        centre, squares = total_of(points) / count, 0.0
        for point in points:
            squares += (point - centre) ** 2
        return centre, squares / (count - 1), 0.0
    centre = total_of(ordered[count // 4 : count - count // 4]) / (count - count // 4 * 2)
    for at in range(count):
        ordered[at] = abs(ordered[at] - centre)
    reach = 0.0 if sparse else _OUTLYING * 1.48 * median(ordered)
    squares = above = products = before = 0.0
    for point in points:
        departure = min(max(point - centre, -reach), reach) if reach > 0 else point - centre
        squares, products, before = squares + departure**2, products + departure * before, departure
        above += max(departure, 0.0) ** 2
    return centre, max(squares, 2 * above) / (count - 1), products / squares if squares > 0 else 0.0


@leaf
def _depart(
    recent: tuple[Floats, Floats, Floats], usual: Floats, centre: float, lane: Lane, days: int, out: Floats
) -> tuple[float, float, float, float]:
    """Fill `out` with how far the last windows are above both the centre and what is usual at their time.

    Returns what was expected of the last, the same by the centre alone, the mean rise over the centre, and
    the mean sampling variance.
    """
    expected = plain = risen = own = 0.0
    points, biases, noise = recent
    for at in range(-len(out), 0):
        expected = plain = centre + biases[at]
        if usual[at] == usual[at]:
            expected = scaled(usual[at], lane.unit) if days else max(plain, scaled(usual[at], lane.unit))
        out[at], risen = points[at] - expected, risen + (points[at] - plain) / len(out)
        own += noise[at] / len(out)
    return expected, plain, risen, own


@inner
def _error(
    length: int,
    windows: int,
    days: int,
    within: tuple[float, float, float],
    between: tuple[float, float, float],
) -> tuple[float, float, float]:
    """The standard error of a healthy stretch's mean departure, one window's, and the degrees of freedom.

    `within` is the sampling variance of the stretch's windows and of the baseline's, and the values behind
    the slope that gives those. `between` is the baseline's scatter, its correlation, and the least variance
    to assume.
    """
    (own, noise, values), (scatter, correlation, least), units = within, between, days if days else windows
    # Only what the windows' own sampling errors leave unexplained is estimated from the few of them.
    excess = max(scatter - noise - least, 0.0)
    # A scatter that is within its own standard error of the model's says little.
    excess *= (
        excess / (excess + (noise + least) * math.sqrt(2 / (units - 1)))
        if units < _FEWEST_FOR_SHAPE and excess
        else 1.0
    )
    correlation = min(max(correlation, 0.0) * scatter / max(excess, 1e-300), 0.9)
    # Against earlier days, a stretch's windows all share one day's departure, and the days are independent.
    of_stretch = excess * (1.0 if days else ar1_inflation(correlation, length) / length) + own / length
    # The mean of the middle half varies a fifth more than that of all.
    of_centre = (1.0 if windows < _FEWEST_FOR_SHAPE else 1.2) * (
        excess * (1.0 if days else ar1_inflation(correlation, units)) / units + noise / units
    )
    variance = max(of_stretch + of_centre + least * (1 + 1 / units), 1e-24)
    doubt = (variance * excess / (excess + noise + least + 1e-300)) ** 2 / (units - 1)
    doubt += 2 * (own / length) ** 2 / max(values, 1.0)
    return (
        math.sqrt(variance),
        math.sqrt(max(least + own + excess, 1e-24)),
        min(variance**2 / max(doubt, 1e-300), 1e6),
    )


@inner
def _skew(lane: Lane, count: float) -> float:
    """How much further than a normal error that of a quantile reaches, when few clumps lie beyond it."""
    clumps = count * (1 - lane.level if lane.sign > 0 else lane.level) / max(lane.effect - 1, 1e-9)
    return 1 + _MOST_SKEW * (1 - 1 / lane.effect) / (1 + (clumps / _MANY_CLUMPS) ** 2)


@inner
def _spike_edge(highest: float, centre: float, lane: Lane, settings: ScanSettings) -> float:
    """Where on the scale one sparse window is news: clearly past all that the series did in a week."""
    if settings.reach == math.inf:
        return math.inf
    rise = highest - unscaled(centre, lane.unit)
    return scaled(highest + max(settings.reach * rise, settings.tolerance * abs(highest)), lane.unit)
