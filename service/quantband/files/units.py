"""A column's durations, from one unit to another."""

from collections.abc import Sequence

import numpy as np

from quantband.spelling.units import NANOSECONDS
from quantband.stats.arrays import Floats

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


def unified(values: Floats, units: Sequence[str], series: Sequence[str], known: dict[str, str]) -> Floats:
    """Convert each row to the unit that its series has in `known`. A new one gets its rows' commonest.

    A number with no unit is taken to be in its series'. Raises ValueError for units of two kinds.
    """
    rows: dict[tuple[str, str], list[int]] = {}
    for row, pair in enumerate(zip(series, units, strict=True)):
        rows.setdefault(pair, []).append(row)
    values = values.copy()
    for (name, unit), own in sorted(rows.items(), key=lambda item: -len(item[1])):
        if unit and unit != (wanted := known.setdefault(name, unit)):
            if not (is_duration(unit) and is_duration(wanted)):
                raise ValueError(f"mixes {wanted} and {unit}")
            values[own] = converted(values[own], unit, wanted)
    return values
