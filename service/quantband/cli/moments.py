"""What `change` and `explain` share: their flags, and their answers as text."""

import re
from collections.abc import Mapping
from datetime import datetime, time, timedelta
from typing import Any

import click

from quantband.cli import file_flags, options
from quantband.cli.tables import aligned, figures, printable
from quantband.spelling.quantities import level_name

flags = file_flags.together(
    click.option("--span", metavar="DURATION", help="The time after the moment.  [default: 30m]"),
    click.option("--before", metavar="DURATION", help="The reference time.  [default: 18 windows]"),
    click.option("--levels", metavar="LIST", help="[default: p50,p90,p99]"),
    file_flags.tolerance,
    file_flags.alpha,
    file_flags.as_json,
    options.asking,
)


def clock_time(text: str | None, now: datetime) -> str | None:
    """A time of day becomes the latest such time, in the zone of `now`. The service reads any other text.

    >>> clock_time("14:00", datetime.fromisoformat("2026-12-21T09:30+01:00"))
    '2026-12-20T14:00:00+01:00'
    """
    if text is None or not re.fullmatch(r"([01]?[0-9]|2[0-3])(:[0-5][0-9]){1,2}", text):
        return text
    hour, minute, second, *_ = map(int, [*text.split(":"), "0"])
    moment = datetime.combine(now.date(), time(hour, minute, second), now.tzinfo)
    moment -= timedelta(days=moment > now)
    return moment.isoformat()


def query(given: Mapping[str, Any]) -> dict[str, Any]:
    """The flags as the routes' parameters."""
    tolerance = f"{100 * given['tolerance']:.9f}%"
    return {**given, "at": clock_time(given["at"], datetime.now().astimezone()), "tolerance": tolerance}


def change_report(body: Mapping[str, Any]) -> str:
    rows = [
        [
            level_name(row["level"]),
            *(f"{row[side]:.4g}" if row[side] is not None else "" for side in ("before", "after")),
            *figures(row["ratio"], row["lower"], row["upper"]),
        ]
        for row in body["quantiles"]
    ]
    table = aligned([["level", "before", "after", "ratio", "lower", "upper"], *rows])
    return "\n".join([_headline(body), *(["A typical series:", *table] if rows else []), *_sides(body)])


def explain_report(body: Mapping[str, Any]) -> str:
    failing = (body.get("failures") or {}).get("findings", [])
    findings = [f"  {printable(finding['summary'])}" for finding in (*failing, *body["findings"])]
    return "\n".join([_headline(body), *findings, *_sides(body)])


def _headline(body: Mapping[str, Any]) -> str:
    return f"{printable(body['series'])}: {printable(body['summary'])}"


def _sides(body: Mapping[str, Any]) -> list[str]:
    return [
        f"{name.capitalize()}: {side['count']:,} values, {side['start']} to {side['end']}."
        for name in ("before", "after")
        if (side := body[name])
    ]
