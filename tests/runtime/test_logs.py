"""Logs are JSON, hold no secret and do not flood."""

import json
import logging

from quantband.runtime.logs import LineFormatter, RateLimit


def record(message, at=0.0, line=1, error=None):
    made = logging.LogRecord(
        "quantband.x", logging.ERROR, "x.py", line, message, (), error and (type(error), error, None)
    )
    made.created = at
    return made


def test_a_repeated_error_is_shown_once_a_period_with_the_number_held_back():
    limit = RateLimit()
    shown = [made for at in range(61) if limit.filter(made := record("down", at))]
    assert [(made.created, made.suppressed) for made in shown] == [(0, 0), (30, 29), (60, 29)]
    assert limit.filter(record("down", 61, line=2))


def test_errors_that_all_differ_are_limited_too():
    limit = RateLimit()
    assert sum(limit.filter(record(f"bad series {number}")) for number in range(1000)) == 3


def test_secrets_are_blanked_in_messages_and_tracebacks():
    secret = 'hun"ter\\22'
    line = LineFormatter(as_json=True, secrets=[secret]).format(record(f"a\n{secret}", error=OSError(secret)))
    assert json.loads(line) == {
        "time": "1970-01-01T00:00:00.000Z",
        "level": "error",
        "logger": "quantband.x",
        "message": "a\n***",
        "exception": "OSError: ***",
    }


def test_text_keeps_a_hostile_name_on_one_line():
    assert LineFormatter(as_json=False).format(record("a\nb\x1b[2J")).endswith("a\\nb\\x1b[2J")
