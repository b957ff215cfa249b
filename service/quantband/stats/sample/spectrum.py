"""The design effect at each level, over all time scales, from the spectrum of a sample's block counts.

A design effect is the variance of the share of values below a quantile, over what it would be were they
independent. Each squared cosine coefficient of the block counts, scaled by the binomial variance, is that
effect at one frequency. The one that a band needs is at frequency zero, which no sample shows. So a family of
spectra is weighed by their likelihood, and each is carried on to zero.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from quantband.stats.arrays import Floats
from quantband.stats.jit import as_int, compiled, inner, inner_summing, leaf, leaf_summing, summing
from quantband.stats.sample.blocks import GRID, Blocks, positions, shares_of, total_of

SCORES: Floats = ndtri(GRID)
_COLUMNS = len(GRID)

_KNEES, _KNEE_HEIGHTS = (0.5, 1, 2, 4, 8, 16, 32), (2, 8, 32, 128, 1024)
"""Memory that ends, as a queue's: the spectrum is level below a knee, in half-cycles a sample."""
_LONG = tuple((height, power) for height in (16.0, 1024.0) for power in (0.4, 0.6, 0.7))
"""Long memory: the spectrum rises for ever, as that of fractional noise with H = 0.7 to 0.85."""
_SPECTRA = 1 + len(_KNEES) * len(_KNEE_HEIGHTS) + len(_LONG)
_FLAT_PRIOR, _POWER_PRIOR = 0.3, 0.2
_MOST_HELD, _HELD_BEYOND_LAG_ONE, _OVERDRAFT_COST = 0.7, 0.15, 16.0
"""Long memory reaches down to neighbouring values too. So it can hold only a part of the whole variance,
and little more than the lag-one correlation shows. A spectrum that claims more loses weight."""
_NEIGHBOURS = np.exp(-(((SCORES[:, None] - SCORES) / 0.7) ** 2) / 2)
"""How much each level's spectrum says about the shape of each other's."""
_COPIES = 1.5
"""The independent spectra that a level and its neighbours are worth together."""
_CAUTION, _MOST_DOUBT = 2.0, 0.25
"""A log effect is raised by this multiple of its variance, taken as no more than that. This does for an
estimated effect what Student's t does for an estimated variance, near the critical values of a 95% band."""
_FEWEST_BEYOND = 5
_TRUSTED_CLUMPS = 30.0
"""A level with this many separate clumps of values beyond it is trusted as much as its inner neighbour."""
_BEYOND_CHANCE = 3.0
_LOWEST = (2, 4, 8, 16)
_MIDDLE, _MIDDLE_COPIES, _MIDDLE_BEYOND_CHANCE = (3, 9), 2.6, 2.4
"""The columns from p10 to p96, the independent ones that they are worth, and the bar for their mean."""
_MEDIAN = int(np.searchsorted(GRID, 0.5))


def design_effects(blocks: Blocks, autocorrelation: float | None) -> Floats | None:
    """One for each level of `GRID`, erring high. None if the blocks are as even as independent values'.

    `autocorrelation` is at lag one, or None if the values have no one order.
    """
    powers, beyond = np.empty((_COLUMNS, len(blocks.sizes))), np.empty(_COLUMNS)
    if not (frequencies := _uneven_over(blocks.sizes, blocks.counts, powers, beyond)):
        return None
    limit = math.inf
    if autocorrelation is not None:
        limit = min(_MOST_HELD, _HELD_BEYOND_LAG_ONE + max(autocorrelation, 0))
    inverses, logs = _spectra(frequencies)
    scales = _scales(powers, inverses)
    return _weighed(np.log(scales, out=scales), logs, beyond, frequencies, (float(blocks.count), limit))


@lru_cache(maxsize=256)
def _spectra(frequencies: int) -> tuple[Floats, Floats]:
    """The inverse of each spectrum, which lies over a white floor of 1.

    Then three logarithms for each: of its product, of the variance that it gives the mean, and of its prior.
    """
    k = np.arange(1, frequencies + 1)
    knees = [
        (
            height / (1 + (k / knee) ** 2) ** 0.75,
            height * (1 + math.expm1(-math.pi * knee) / (math.pi * knee)),
        )
        for height in _KNEE_HEIGHTS
        for knee in _KNEES
    ]
    powers = [
        (height / k**power, height * math.pi**power / math.gamma(2 + power) / math.cos(math.pi * power / 2))
        for height, power in _LONG
    ]
    shapes, at_zero = zip((np.zeros(frequencies), 0.0), *knees, *powers, strict=True)
    kinds = np.array([1, len(knees), len(powers)])
    priors = np.repeat([_FLAT_PRIOR, 1 - _FLAT_PRIOR - _POWER_PRIOR, _POWER_PRIOR] / kinds, kinds)
    spectra = 1 + np.array(shapes)
    return 1 / spectra, np.array([np.log(spectra).sum(axis=1), np.log1p(at_zero), np.log(priors)])


@summing
def _scales(powers: Floats, inverses: Floats) -> Floats:
    """The factor by which each spectrum fits each column best."""
    scales = np.empty((_COLUMNS, _SPECTRA))
    for column in range(_COLUMNS):
        for spectrum in range(_SPECTRA):
            total = 0.0
            for k in range(inverses.shape[1]):
                total += powers[column, k] * inverses[spectrum, k]
            scales[column, spectrum] = max(total / inverses.shape[1], 1e-9)
    return scales


@leaf_summing
def _project(
    wave: Floats, departures: Floats, weight: float, inverses: Floats, powers: Floats, k: int
) -> None:
    """Fill in each column's power at one frequency."""
    for column in range(0, _COLUMNS, 4):
        # Four sums side by side keep the processor busy while each waits for its last term.
        a = b = c = d = 0.0
        for block in range(len(wave)):
            a += wave[block] * departures[column, block]
            b += wave[block] * departures[column + 1, block]
            c += wave[block] * departures[column + 2, block]
            d += wave[block] * departures[column + 3, block]
        for at, term in enumerate((a, b, c, d), column):
            powers[at, k] = term**2 * weight * inverses[at]


@inner_summing
def _periodogram(sizes: Floats, counts: Floats, powers: Floats, beyond: Floats, most: int) -> int:
    """Fill in the design effect by column and frequency, and return the number of frequencies.

    `beyond` gets the values on the thinner side of each threshold. Blocks of one size allow a short cut: past
    the `most` lowest frequencies each gets the mean of all those, which Parseval's identity gives.
    """
    total, shares, blocks, squares = total_of(sizes), shares_of(sizes, counts), len(sizes), 0.0
    first, wave, before = positions(sizes), np.empty(blocks), np.ones(blocks)
    departures = np.empty((_COLUMNS, blocks))
    for block in range(blocks):
        first[block] = wave[block] = math.cos(math.pi * first[block])
        squares += sizes[block] ** 2
        for column in range(_COLUMNS):
            departures[column, block] = counts[block, column] - sizes[block] * shares[column]
    frequencies, inverses = max(round(total**2 / squares) - 1, 1), np.empty(_COLUMNS)
    for column in range(_COLUMNS):
        beyond[column] = min(shares[column], 1 - shares[column]) * total
        inverses[column] = (
            min(1 / (shares[column] * (1 - shares[column])), 1e300) if beyond[column] > 0 else 0.0
        )
    most = min(most, frequencies) if squares * blocks == total**2 else frequencies
    for k in range(most):
        mean = squares = 0.0
        for block in range(blocks):
            mean, squares = mean + sizes[block] * wave[block], squares + sizes[block] * wave[block] ** 2
        weight = 1 / max(squares - mean**2 / total, 1e-9)
        _project(wave, departures, weight, inverses, powers, k)
        for block in range(blocks):
            before[block], wave[block] = wave[block], 2 * first[block] * wave[block] - before[block]
    for column in range(_COLUMNS if most < frequencies else 0):
        rest = 0.0
        for block in range(blocks):
            rest += departures[column, block] ** 2
        rest = rest * inverses[column] / sizes[0] - total_of(powers[column][:most])
        for k in range(most, frequencies):
            powers[column, k] = rest / (frequencies - most)
    return frequencies


@compiled
def _uneven_over(sizes: Floats, counts: Floats, powers: Floats, beyond: Floats) -> int:
    """`_periodogram`, but 0 unless that is beyond chance."""
    frequencies = _periodogram(sizes, counts, powers, beyond, as_int(_LOWEST[-1])) if len(sizes) > 1 else 0
    if not (frequencies and _is_beyond_chance(powers, frequencies, beyond)):
        return 0
    return _periodogram(sizes, counts, powers, beyond, frequencies)


@inner
def _excess(mean: float, freedom: float) -> float:
    """The standard errors by which a mean of squared normals exceeds 1, after Wilson and Hilferty."""
    return float((mean ** (1 / 3) - 1 + 2 / (9 * freedom)) / math.sqrt(2 / (9 * freedom)))


@leaf
def _is_beyond_chance(powers: Floats, frequencies: int, beyond: Floats) -> bool:
    """Whether the lowest few frequencies, or all, are too strong: at one level, or over the middle ones."""
    if max(beyond) < _FEWEST_BEYOND:
        return False
    for most in (*_LOWEST, frequencies):
        lowest, middle = min(most, frequencies), 0.0
        for column in range(len(beyond)):
            mean = total_of(powers[column][:lowest]) / lowest
            # The counts of rare values have heavier tails than a normal variable's.
            freedom = 1 / (1 / lowest + 1 / (2 * max(beyond[column], 1.0)))
            if beyond[column] >= _FEWEST_BEYOND and mean > 1 and _excess(mean, freedom) > _BEYOND_CHANCE:
                return True
            middle += mean / (_MIDDLE[1] - _MIDDLE[0]) if _MIDDLE[0] <= column < _MIDDLE[1] else 0.0
        if _excess(middle, lowest * _MIDDLE_COPIES) > _MIDDLE_BEYOND_CHANCE:
            return True
    return False


@compiled
def _weighed(
    scales: Floats, logs: Floats, beyond: Floats, frequencies: int, room: tuple[float, float]
) -> Floats:
    """The effects, from the logarithms of `_scales` and `_spectra`.

    `room` is the sample's count, and the share of its variance that long memory may hold.
    """
    cautious, clumps, weights = np.zeros(_COLUMNS), np.empty(_COLUMNS), np.empty(_SPECTRA)
    drafts, variance = np.full(_SPECTRA, -math.inf), 2 / frequencies
    for at, (height, power) in enumerate(_LONG, _SPECTRA - len(_LONG)):
        drafts[at] = math.log(height / room[0] ** power / (1 - power) / room[1])
    for column in range(_COLUMNS):
        reach = 0.0
        weights[:] = 0.0
        for other in range(_COLUMNS):
            near = _NEIGHBOURS[column, other] * (beyond[other] >= _FEWEST_BEYOND)
            reach += near
            for spectrum in range(_SPECTRA):
                weights[spectrum] -= near * (logs[0, spectrum] + frequencies * scales[other, spectrum]) / 2
        for spectrum in range(_SPECTRA):
            cost = _OVERDRAFT_COST * max(scales[column, spectrum] + drafts[spectrum], 0.0) ** 2
            weights[spectrum] = _COPIES * weights[spectrum] / reach + logs[2, spectrum] - cost
        best, total, mean, square = max(weights), 0.0, 0.0, 0.0
        for spectrum in range(_SPECTRA):
            # The logarithm of a mean of k squares falls short by 1/k, and has the variance 2/k.
            log = scales[column, spectrum] + logs[1, spectrum] + 1 / frequencies
            weight = math.exp(weights[spectrum] - best)
            total, mean, square = total + weight, mean + weight * log, square + weight * log**2
        mean, doubt = mean / total, square / total - (mean / total) ** 2 + variance
        if beyond[column] >= _FEWEST_BEYOND:
            cautious[column] = max(mean + _CAUTION * min(doubt, _MOST_DOUBT), 0.0)
        clumps[column] = beyond[column] / math.exp(max(mean, 0.0))
    return _carried_outward(cautious, clumps)


@inner
def _carried_outward(logs: Floats, clumps: Floats) -> Floats:
    """The effects, where a level that has seen too few clumps to know their size leans on the one within."""
    for step in (1, -1):
        for column in range(_MEDIAN + step, len(logs) if step > 0 else -1, step):
            trust = clumps[column] ** 2 / (clumps[column] ** 2 + _TRUSTED_CLUMPS**2)
            logs[column] += (1 - trust) * max(logs[column - step] - logs[column], 0.0)
    for column in range(len(logs)):
        logs[column] = math.exp(logs[column])
    return logs
