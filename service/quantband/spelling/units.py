"""Units of time as people write them."""

import re

SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
"""The length of each unit of time."""
SPELLINGS = {
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "µs": "[uμµ]s|[uμµ]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_ANY = re.compile("|".join(f"({spellings})" for spellings in SPELLINGS.values()))


def time_unit(spelled: str) -> str | None:
    """The key of `SECONDS` that a word in lower case means, if any."""
    found = _ANY.fullmatch(spelled)
    return list(SPELLINGS)[found.lastindex - 1] if found and found.lastindex else None
