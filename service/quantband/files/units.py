"""Units of time: as cells and names spell them, and from one to another."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from quantband.formats.timings import NANOSECONDS
from quantband.spelling.units import SPELLINGS, time_unit
from quantband.stats.arrays import Floats, Ints

DURATION = "|".join(SPELLINGS.values())
"""A pattern for any of them, in lower case."""

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Zµμ]?[a-z]+")
_DIGITS = 13


def canonical_unit(spelled: str) -> str:
    """One spelling for each unit of time. Any other unit stays as it is."""
    return time_unit(spelled) or spelled


def is_duration(unit: str | None) -> bool:
    return unit in NANOSECONDS


def unit_in_name(name: str) -> str | None:
    """The unit of time that the name of a column or a metric ends in.

    >>> [unit_in_name(name) for name in ("durationMs", "Latency (s)", "items", "requests/s", "latency_min")]
    ['ms', 's', None, None, None]
    """
    metric = name.partition("{")[0]
    words = [word.lower() for word in _WORDS.findall(metric)]
    if not words or "per" in words or re.search(r"/\W*\w+\W*$", metric) or words[-1] in ("min", "h"):
        return None
    unit = canonical_unit(words[-1])
    return unit if is_duration(unit) else None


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
