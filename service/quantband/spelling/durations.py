"""Lengths of time as people write them in Prometheus: `90s`, `5m`, `1h30m`, `7d`."""

import re

_MILLISECONDS = {
    "y": 31_536_000_000,
    "w": 604_800_000,
    "d": 86_400_000,
    "h": 3_600_000,
    "m": 60_000,
    "s": 1000,
    "ms": 1,
}
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]{1,9})?"
_PART = re.compile(rf"({_NUMBER})(ms|[ywdhms])")
_DURATION = re.compile(rf"(?:{_PART.pattern}){{1,7}}")


def parse_duration(text: str) -> float:
    """Return seconds, which a number with no unit already is. Raises ValueError for anything else.

    >>> parse_duration("1h30m"), parse_duration("250ms"), parse_duration("90")
    (5400.0, 0.25, 90.0)
    """
    trimmed = text.strip()
    if re.fullmatch(_NUMBER, trimmed):
        return float(trimmed)
    if not _DURATION.fullmatch(trimmed):
        raise ValueError(f"{text[:40]!r} is not a duration; write it like 90s, 5m, 1h30m or 7d")
    return sum(float(number) * _MILLISECONDS[unit] for number, unit in _PART.findall(trimmed)) / 1000


def format_duration(seconds: float) -> str:
    """Spell a length of time, to the millisecond, so that `parse_duration` reads it back.

    >>> format_duration(5400), format_duration(604800), format_duration(0)
    ('1h30m', '7d', '0s')
    """
    left = round(abs(seconds) * 1000)
    sign = "-" if seconds < 0 and left else ""
    parts = []
    for unit in ("d", "h", "m", "s", "ms"):
        count, left = divmod(left, _MILLISECONDS[unit])
        if count:
            parts.append(f"{count}{unit}")
    return sign + ("".join(parts) or "0s")
