"""Answers as text for a terminal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from quantband.spelling.quantities import level_name

_FEWEST_DIGITS = 4


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def figures(*numbers: float | None) -> list[str]:
    """Spell numbers with enough digits to tell them apart; None is an open side.

    >>> figures(120.3141, 112.9, None), figures(1000000.52, 1000000.31)
    (['120.3', '112.9', 'open'], ['1000000.5', '1000000.3'])
    """
    known = [number for number in numbers if number is not None] or [0.0]
    spread, size = max(known) - min(known), max(map(abs, known))
    needed = math.ceil(math.log10(size / spread)) + 1 if 0 < spread < size else 0
    digits = min(max(_FEWEST_DIGITS, needed), 17) if spread else 8
    return ["open" if number is None else _figure(number, digits) for number in numbers]


def _figure(number: float, digits: int) -> str:
    whole_digits = math.floor(math.log10(abs(number))) + 1 if number else 1
    return f"{number:.{max(digits, whole_digits) if whole_digits <= 15 else digits}g}"


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """Lay rows out in indented columns: the first flush left, the others flush right."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in table
    ]


def bands_table(body: Mapping[str, Any]) -> str:
    """A `/bands` body, for people."""
    window, count = body["window"], body["count"]
    period = (
        f", {window['start'][:19]}Z to {window['end'][:19]}Z" if window["start"] and window["end"] else ""
    )
    unit = f" in {body['unit']}" if body.get("unit") else ""
    rows = [
        [level_name(row["level"]), *figures(row["estimate"], row["lower"], row["upper"])]
        for row in body["quantiles"]
    ]
    lines = [
        f"{printable(body['series'])}: {count:,} value{'s' * (count != 1)}{unit}{period}",
        *(aligned([["level", "estimate", "lower", "upper"], *rows]) if rows else ()),
    ]
    if (failed := body.get("failed")) and failed["count"]:
        lines.append(
            f"  Failed requests: {100 * failed['share']:.3g}% ({failed['count']:,}), which are left out."
        )
    lines += [f"  {printable(note)}" for note in body.get("notes", ())]
    if body.get("drifting"):
        lines.append("  The distribution changed along the way, so this curve describes a mixture.")
    if body.get("stale"):
        lines.append("  Stale: the series has had no recent values.")
    for test in body.get("tests", ()):
        if test.get("p_value") is not None:
            verdict = "rejected" if test["reject"] else "not rejected"
            lines.append(f"  Test {printable(test['name'])}: p = {test['p_value']:.3g}, {verdict}.")
    return "\n".join(lines)


def bands_report(bodies: Sequence[Mapping[str, Any]]) -> str:
    """Tables of several series, and what their columns mean."""
    legend = f"Each {100 * (1 - bodies[0]['alpha']):g}% band holds at all of its levels at once."
    return "\n\n".join([*map(bands_table, bodies), legend])
