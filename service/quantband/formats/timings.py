"""Lengths of time as logs write them in place of a number: `1.93ms`, `1m2s`, and nginx's `3.001, 0.048`."""

import re
from decimal import Decimal

from quantband.formats.reasons import Reason, Unusable, shown
from quantband.formats.scalars import to_float, to_value
from quantband.series.name import InvalidName
from quantband.series.units import unit_in_name
from quantband.spelling.units import SPELLINGS, time_unit

NANOSECONDS = {"ns": 1, "µs": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}

_LONGEST = 4096
_PART = re.compile(rf"([0-9]{{1,18}}(?:\.[0-9]+)?) ?({'|'.join(SPELLINGS.values())}|m)(?![a-z]) ?")
_duration = re.compile(rf"(-?)(pt)?((?:{_PART.pattern}){{1,6}})").fullmatch
_ATTEMPT = r"(?:[0-9]{1,12}\.[0-9]+|-)"
# A comma comes before another server of the group, and a colon before another group, which may have none.
_attempts = re.compile(rf"{_ATTEMPT}(?:(?:, | : ){_ATTEMPT})*+(?: :)?").fullmatch
_each_time = re.compile(r"[0-9.]+").findall


def duration_in(unit: str, text: str) -> float | None:
    """Read a duration as Go, Java and the shell's `time` print it. A lone `5m` may as well be millions.

    >>> [duration_in("ms", text) for text in ("1.93ms", "1m2s", "250µs", "PT1.5S", "5m")]
    [1.93, 62000.0, 0.25, 1500.0, None]
    """
    if len(text) > _LONGEST or not (found := _duration(text.strip().lower())):
        return None
    parts = _PART.findall(found[3])
    if len(parts) == 1 and parts[0][1] == "m" and not found[2]:
        return None
    total = sum(Decimal(number) * NANOSECONDS[time_unit(spelled) or "min"] for number, spelled in parts)
    return float(Decimal(-total if found[1] else total) / NANOSECONDS[unit])


def attempts(text: str) -> list[str] | None:
    """The times in nginx's list of a request's upstream attempts. One that did not finish is `-`.

    >>> attempts("3.001, - : 0.048"), attempts("-"), attempts("502, 200")
    (['3.001', '0.048'], [], None)
    """
    return _each_time(text) if len(text) <= _LONGEST and _attempts(text.strip()) else None


def attempts_total(text: str) -> float | None:
    """How long the client waited for all of `attempts`, if there were any."""
    times = attempts(text)
    return float(sum(map(Decimal, times))) if times else None


def to_measure(raw: object, what: str, *names: object, unit: str | None = None) -> float:
    """`to_value`, which also takes a duration or a list of attempts. Raises Unusable.

    A duration is given in `unit`; or else in the unit that one of `names` ends in; or else in milliseconds.
    """
    if type(raw) is not str or to_float(raw) is not None:
        return to_value(raw, what)
    if (total := attempts_total(raw)) is not None:
        return total
    if attempts(raw) == []:
        raise Unusable(Reason.NOT_A_SAMPLE, f"{what} is {shown(raw)}: nothing was measured")
    duration = duration_in(unit or next(filter(None, map(_unit_in, names)), "ms"), raw)
    return to_value(raw, what) if duration is None else duration


def _unit_in(name: object) -> str | None:
    try:
        text = name.decode(errors="replace") if isinstance(name, bytes) else name
        return unit_in_name(text) if isinstance(text, str) and 0 < len(text) <= _LONGEST else None
    except InvalidName:
        return None
