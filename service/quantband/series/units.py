"""The unit that a series' values are in."""

import re

from quantband.series.name import parse_name
from quantband.series.profile import Profiles
from quantband.spelling.units import time_unit


def unit_in_name(series: str) -> str | None:
    """The unit of time that a metric's name ends in. A `min` is more often a minimum, and `per_s` a rate.

    >>> [unit_in_name(name) for name in ('request_seconds{pod="a"}', "db.queryMs", "users", "rows_per_sec")]
    ['s', 'ms', None, None]
    """
    *others, last = re.split(r"[._\-/ ]|(?<=[a-z])(?=[A-Z])", parse_name(series)[0])
    unit = time_unit(last.lower()) if others and others[-1].lower() != "per" else None
    return None if unit in ("min", "h") else unit


def declared_unit(profiles: Profiles, series: str) -> str | None:
    """The unit in a series' profile, or else in its name."""
    return profiles(series).unit or unit_in_name(series)
