"""Lengths of time as logs write them in place of a number: `1.93ms`, `1m2s`, and nginx's `3.001, 0.048`."""

import re
from decimal import Decimal

from quantband.formats.reasons import Reason, Unusable, shown
from quantband.formats.scalars import to_float, to_value
from quantband.spelling.durations import read_duration
from quantband.spelling.units import unit_in_name

_LONGEST = 4096
_ATTEMPT = r"(?:[0-9]{1,12}\.[0-9]+|-)"
# A comma comes before another server of the group, and a colon before another group, which may have none.
_attempts = re.compile(rf"{_ATTEMPT}(?:(?:, | : ){_ATTEMPT})*+(?: :)?").fullmatch
_each_time = re.compile(r"[0-9.]+").findall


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
    return measure_in(raw, what, *names, unit=unit)[0] if type(raw) is str else to_value(raw, what)


def measure_in(raw: object, what: str, *names: object, unit: str | None = None) -> tuple[float, str | None]:
    """`to_measure`, with the unit that a duration was given in."""
    if type(raw) is not str or to_float(raw) is not None:
        return to_value(raw, what), None
    if (total := attempts_total(raw)) is not None:
        return total, None
    if attempts(raw) == []:
        raise Unusable(Reason.NOT_A_SAMPLE, f"{what} is {shown(raw)}: nothing was measured")
    if not (duration := read_duration(raw)):
        return to_value(raw, what), None
    texts = (name.decode(errors="replace") if isinstance(name, bytes) else name for name in names)
    named = (unit_in_name(text) for text in texts if isinstance(text, str) and len(text) <= _LONGEST)
    unit = unit or next(filter(None, named), "ms")
    return duration.in_unit(unit), unit
