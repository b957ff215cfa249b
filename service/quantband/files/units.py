"""A column's durations, from one unit to another."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from quantband.spelling.units import NANOSECONDS
from quantband.stats.arrays import Floats, Ints

_DIGITS = 13


def is_duration(unit: str | None) -> bool:
    return unit in NANOSECONDS


def converted(values: Floats, unit: str, wanted: str) -> Floats:
    """Durations in another unit, rounded so that 0.07 s is the very same number as 70 ms."""
    if unit == wanted:
        return values
    with np.errstate(all="ignore"):
        scaled = values * NANOSECONDS[unit] / NANOSECONDS[wanted]
        shift = 10.0 ** np.clip(_DIGITS - np.ceil(np.log10(np.abs(scaled))), 0, 22)
        rounded = np.round(scaled * shift) / shift
    return np.clip(np.where(np.abs(scaled) > 1e-9, rounded, scaled), -1e308, 1e308)


class SeriesUnits:
    """Gives each series of a column the commonest unit of its first rows, and converts the others to it."""

    def __init__(self) -> None:
        self.known: dict[str, str] = {}

    def unify(self, values: Floats, units: Sequence[str], names: list[str], series: Ints) -> Floats:
        """A number with no unit is taken to be in its series'. Raises ValueError for units of two kinds."""
        pairs = list(zip(series.tolist(), units, strict=True))
        rows: dict[tuple[int, str], list[int]] = {pair: [] for pair, _ in Counter(pairs).most_common()}
        for row, pair in enumerate(pairs):
            rows[pair].append(row)
        values = values.copy()
        for (index, unit), own in rows.items():
            if unit and unit != (wanted := self.known.setdefault(names[index], unit)):
                if not (is_duration(unit) and is_duration(wanted)):
                    raise ValueError(f"mixes {wanted} and {unit}")
                values[own] = converted(values[own], unit, wanted)
        return values
