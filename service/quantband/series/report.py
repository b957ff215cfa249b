"""The `/bands` body, which the API serves and `quantband analyze --json` prints."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from quantband.stats.bands import Bands

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Span:
    """The stretch of event time that an answer covers, in seconds since the epoch."""

    name: str
    start: float | None
    """None when the values had no timestamps."""
    end: float | None


def iso_time(seconds: float | None) -> str | None:
    """Spell a time as RFC 3339, in UTC.

    >>> iso_time(1797847200)
    '2026-12-21T10:00:00Z'
    """
    if seconds is None:
        return None
    return (_EPOCH + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


def finite(number: float) -> float | None:
    """JSON has no infinity, so an open side is null."""
    return float(number) if math.isfinite(number) else None


def span_body(window: Span) -> dict[str, Any]:
    """The `window` member of an answer."""
    return {"name": window.name, "start": iso_time(window.start), "end": iso_time(window.end)}


def quantiles_body(bands: Bands) -> list[dict[str, float | None]]:
    """The `quantiles` member of an answer: a row for each level."""
    columns = (bands.levels, bands.estimate, bands.lower, bands.upper)
    return [
        {"level": level, "estimate": finite(estimate), "lower": finite(lower), "upper": finite(upper)}
        for level, estimate, lower, upper in zip(*(column.tolist() for column in columns), strict=True)
    ]


def bands_body(
    series: str, window: Span, bands: Bands, tests: Iterable[Mapping[str, Any]] = (), *, stale: bool = False
) -> dict[str, Any]:
    """The whole body, as plain values that any JSON encoder takes."""
    return {
        "series": series,
        "window": span_body(window),
        "count": int(bands.count),
        "alpha": float(bands.alpha),
        "method": bands.method,
        "stale": stale,
        "drifting": bool(bands.drifting),
        "quantiles": quantiles_body(bands),
        "tests": [dict(test) for test in tests],
    }


def level_name(level: float) -> str:
    """How people say a level.

    >>> level_name(0.5), level_name(0.999)
    ('p50', 'p99.9')
    """
    return f"p{level * 100:.12g}"
