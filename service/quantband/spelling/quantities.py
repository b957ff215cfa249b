"""Levels, shares and limits as people write them: `p99`, `10%`, `800ms`."""

import math
import re
from dataclasses import dataclass
from typing import Self

from quantband.spelling.durations import NUMBER, read_duration
from quantband.spelling.units import SECONDS

_LEVEL = re.compile(rf"[pP]([+-]?{NUMBER})")
_PERCENT = re.compile(rf"([+-]?{NUMBER}) ?%")


def parse_share(text: str) -> float:
    """
    >>> parse_share("10%"), parse_share("0.1")
    (0.1, 0.1)
    """
    found = _PERCENT.fullmatch(text.strip()[:100])
    return _number(f"{found[1]}e-2" if found else text, "a share; write it like 10% or 0.1")


def parse_level(text: str) -> float:
    """
    >>> parse_level("p99.9"), parse_level("99%"), parse_level("0.5")
    (0.999, 0.99, 0.5)
    """
    word = text.strip()[:100]
    found = _LEVEL.fullmatch(word) or _PERCENT.fullmatch(word)
    return _number(
        f"{found[1]}e-2" if found else text, "a level; levels are numbers such as 0.99, or names such as p99"
    )


def level_name(level: float) -> str:
    """How people say a level.

    >>> level_name(0.5), level_name(0.999)
    ('p50', 'p99.9')
    """
    return f"p{level * 100:.12g}"


def with_unit(number: float, unit: str | None) -> str:
    """
    >>> with_unit(0.25, "s"), with_unit(1514.2, None), with_unit(300_000, "µs")
    ('0.25 s', '1514', '300000 µs')
    """
    digits = f"{number:.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:.4g}"
    return f"{digits} {unit}" if unit else digits


@dataclass(frozen=True, slots=True)
class Amount:
    """A number in a series' own unit, or a duration that is still to be put in that unit."""

    number: float
    is_seconds: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """
        >>> Amount.parse("800ms").in_unit("s"), Amount.parse("1.5 s").in_unit(None), Amount.parse("7").number
        (0.8, 1500.0, 7.0)
        """
        if found := read_duration(text, expected=True):
            return cls(found.in_unit("s"), is_seconds=True)
        return cls(_number(text, "a limit; write it like 800ms, 0.8s or 800"))

    def __str__(self) -> str:
        return f"{self.number:g}{'s' * self.is_seconds}"

    def in_unit(self, unit: str | None) -> float:
        """A series that has no unit of time is taken to be in milliseconds."""
        if not self.is_seconds:
            return self.number
        return float(f"{self.number / SECONDS.get(unit or '', SECONDS['ms']):.12g}")


def _number(text: str, wanted: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text[:40]!r} is not {wanted}")
    return number
