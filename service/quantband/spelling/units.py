"""Units of time as people write them."""

import re

NANOSECONDS = {"ns": 1, "µs": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
"""The length of each unit of time."""
SECONDS = {unit: length / 10**9 for unit, length in NANOSECONDS.items()}
_SPELLINGS = {
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "µs": "[uμµ]s|[uμµ]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
TIME_UNIT = "|".join(_SPELLINGS.values())
"""A pattern for any of them, in lower case."""
_ANY = re.compile("|".join(f"({spellings})" for spellings in _SPELLINGS.values()))
_LABELS = re.compile(r'\{[^{}]*(?:="|\}$)')
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Zµμ]?[a-zß-ÿ]+")
# What stands before the unit in `requests/s`, `load_15s` and `k8s`.
_RATE_OR_AMOUNT = re.compile(r"/[0-9 ]*[a-zµμ]+$|[\W_][0-9]+[a-zµμ]+$|[0-9]s$")


def time_unit(spelled: str) -> str | None:
    """The key of `SECONDS` that a word in lower case means, if any."""
    found = _ANY.fullmatch(spelled)
    return list(_SPELLINGS)[found.lastindex - 1] if found and found.lastindex else None


def unit_in_name(name: str) -> str | None:
    """The unit of time that the name of a series ends in. A `min` is more often a minimum.

    >>> [unit_in_name(name) for name in ('request_seconds{pod="a"}', "latency[ms]", "requests/s", "users")]
    ['s', 'ms', None, None]
    """
    metric = _LABELS.split(name, maxsplit=1)[0]
    if not (found := list(_WORD.finditer(metric))) or not found[-1].start():
        return None
    *_, before, last = "", *(word[0].lower() for word in found)
    if before in ("per", "last") or last in ("min", "h") or not (unit := time_unit(last)):
        return None
    return None if _RATE_OR_AMOUNT.search(metric[: found[-1].end()].lower()) else unit
