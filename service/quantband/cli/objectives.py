"""The report of `GET /objectives`, for a terminal or as Markdown."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from quantband.cli.tables import aligned, printable
from quantband.spelling.calendar import zone_named

Body = Mapping[str, Any]


def report(objectives: Sequence[Body], *, markdown: bool) -> str:
    parts = [_markdown(own) if markdown else _text(own) for own in objectives]
    return "\n\n".join(parts) or "No objective had requests in that time."


def _text(body: Body) -> str:
    sentences = (f"  {printable(sentence)}" for sentence in _sentences(body))
    return "\n".join([printable(_title(body)), *aligned(_rows(body)), *sentences])


def _markdown(body: Body) -> str:
    head, *rows = (f"| {' | '.join(map(_escaped, row))} |" for row in _rows(body))
    table = "\n".join([head, "|---|--:|--:|--:|--:|--:|", *rows])
    return "\n\n".join([f"## {_escaped(_title(body))}", table, *map(_escaped, _sentences(body))])


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~&#]", r"\\\g<0>", printable(text))


def _title(body: Body) -> str:
    return f"{body['name']}, {body['series']}: {body['objective']}"


def _rows(body: Body) -> list[list[str]]:
    starts = [_local(step["start"], body) for step in body["steps"]]
    return [
        [f"from ({body['timezone']})", "requests", "bad", "failed", "good", "budget used"],
        *map(_row, starts, body["steps"]),
        _row("total", body),
    ]


def _row(name: str, count: Body) -> list[str]:
    # Rounded down, so that a bad request never reads as 100%.
    good = (
        f"{(count['requests'] - count['bad']) * 100_000 // count['requests'] / 1000:.3f}%"
        if count["requests"]
        else "-"
    )
    used = f"{100 * count['budget_used']:.1f}%"
    return [name, f"{count['requests']:,.0f}", _bad(count), f"{count['failed']:,.0f}", good, used]


def _bad(count: Body) -> str:
    return f"{'' if count['exact'] else '~'}{count['bad']:,.0f}"


def _sentences(body: Body) -> list[str]:
    return [*(_budget(own, body) for own in (*body["earlier_budgets"], body["budget_left"])), *body["notes"]]


def _budget(budget: Body, body: Body) -> str:
    sentence = (
        f"From {_local(budget['start'], body)} to {_local(budget['end'], body)}, {_bad(budget)} of "
        f"{budget['requests']:,.0f} requests were bad, which is {100 * budget['used']:.1f}% of a budget of "
        f"{budget['allowed']:,.0f}."
    )
    projected = f" That takes all {budget['period']} to be as busy as the {budget['seen']} seen."
    return sentence + projected if budget["projected"] else sentence


def _local(time: str, body: Body) -> str:
    moment = datetime.fromisoformat(time).astimezone(zone_named(body["timezone"]))
    return f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
