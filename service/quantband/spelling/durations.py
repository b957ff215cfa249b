"""Lengths of time as Prometheus, Go, Java and people write them: `1h30m`, `1.93ms`, `PT0.5S`, `5 minutes`."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

from quantband.spelling.units import NANOSECONDS, TIME_UNIT, time_unit

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"

_DAY = 24 * NANOSECONDS["h"]
_LETTERS = {"m": NANOSECONDS["min"], "d": _DAY, "w": 7 * _DAY, "y": 365 * _DAY}
"""Units that, alone, may as well mean something else: `5m` millions, and `3d` a name."""
_LENGTHS = NANOSECONDS | _LETTERS
_PART = re.compile(rf"({NUMBER}(?:e[-+]?[0-9]{{1,5}})?) ?({TIME_UNIT}|[mdwy])(?![a-z]) ?")
_duration = re.compile(rf"([-+]?)(pt)?((?:{_PART.pattern}){{1,7}})").fullmatch
_LONGEST_TEXT, _MOST_SECONDS = 4096, 1e21


class Duration(NamedTuple):
    nanoseconds: Decimal
    unit: str
    """The last that was written, or minutes for one that no series is kept in."""

    def in_unit(self, unit: str) -> float:
        return float(self.nanoseconds / NANOSECONDS[unit])


def read_duration(text: str, *, expected: bool = False) -> Duration | None:
    """The duration that a text spells, if any. A lone `5m` or `7d` is one only where one is `expected`.

    >>> [read_duration(text).in_unit("ms") for text in ("1.93ms", "1m2s", "250µs", "PT1.5S")]
    [1.93, 62000.0, 0.25, 1500.0]
    """
    if len(text) > _LONGEST_TEXT or not (found := _duration(text.strip().lower())):
        return None
    parts = [(Decimal(number), time_unit(word) or word) for number, word in _PART.findall(found[3])]
    last = parts[-1][1]
    # `1M` is a month to some.
    if len(parts) == 1 and last in _LETTERS and not found[2] and not (expected and last in text):
        return None
    total = Decimal(sum(number * _LENGTHS[unit] for number, unit in parts))
    if math.isinf(total):
        return None
    return Duration(-total if found[1] == "-" else total, "min" if last in _LETTERS else last)


def parse_duration(text: str) -> float:
    """Return a setting's seconds, which a number with no unit already is. Raises ValueError.

    >>> parse_duration("1h30m"), parse_duration("250ms"), parse_duration("90")
    (5400.0, 0.25, 90.0)
    """
    found = read_duration(f"{text.strip()}s" if re.fullmatch(NUMBER, text.strip()) else text, expected=True)
    if not found or not 0 <= found.in_unit("s") <= _MOST_SECONDS:
        raise ValueError(f"{text[:40]!r} is not a duration; write it like 90s, 5m, 1h30m or 7d")
    return found.in_unit("s")


def format_duration(seconds: float) -> str:
    """Spell a length of time, to the millisecond, so that `parse_duration` reads it back.

    >>> format_duration(5400), format_duration(604800), format_duration(0)
    ('1h30m', '7d', '0s')
    """
    left = round(abs(seconds) * 1000)
    sign = "-" if seconds < 0 and left else ""
    parts = []
    for unit in ("d", "h", "m", "s", "ms"):
        count, left = divmod(left, _LENGTHS[unit] // NANOSECONDS["ms"])
        if count:
            parts.append(f"{count}{unit}")
    return sign + ("".join(parts) or "0s")
