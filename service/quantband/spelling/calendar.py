"""Days and months in a time zone, as stretches of seconds since 1970."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

Stretch = tuple[float, float]
"""From a start to before an end."""

_YEARS_1_TO_9999 = -6e10, 2.5e11


@lru_cache(maxsize=256)
def zone_named(name: str) -> tzinfo:
    """Raises ValueError."""
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name[:60]!r} is not a time zone; write it like Europe/Berlin or UTC") from None


def day_around(time: float, zone: str) -> Stretch:
    """
    >>> start, end = day_around(1792886400, "Europe/Berlin")
    >>> (end - start) / 3600
    25.0
    """
    if zone == "UTC" or not _YEARS_1_TO_9999[0] < time < _YEARS_1_TO_9999[1]:
        return time // 86_400 * 86_400, time // 86_400 * 86_400 + 86_400
    day = _date(time, zone)
    # Clocks that go back just after midnight show the old date again.
    day += timedelta(_midnight(day + timedelta(1), zone) <= time)
    return _midnight(day, zone), _midnight(day + timedelta(1), zone)


def month_around(time: float, zone: str) -> Stretch:
    return month_of(_date(min(max(time, _YEARS_1_TO_9999[0]), _YEARS_1_TO_9999[1]), zone), zone)


def month_of(day: date, zone: str) -> Stretch:
    first = day.replace(day=1)
    return _midnight(first, zone), _midnight((first + timedelta(31)).replace(day=1), zone)


def _date(time: float, zone: str) -> date:
    return datetime.fromtimestamp(time // 1, zone_named(zone)).date()


def _midnight(day: date, zone: str) -> float:
    """Where the clocks skip it, this is the moment at which they do."""
    return datetime(day.year, day.month, day.day, tzinfo=zone_named(zone)).timestamp()
