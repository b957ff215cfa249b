"""Keeps the answer to a write short. Fluent Bit, for one, sends a batch again if it gets over 4 KiB."""

import json
from typing import Any

MOST_BYTES = 2600
"""Of a body. With its headers, an answer is then under 3 KB."""

_SENTENCE_BYTES = 500


def shortened(text: str, size: int = MOST_BYTES // 3) -> str:
    """Valid Unicode of at most `size` bytes in JSON. The middle goes, as errors end with their fix.

    >>> shortened("the name " + "x" * 99 + " is new; delete some", 50)
    'the name xxxxxxxxxxxx...x is new; delete some'
    """
    short = text = text.encode(errors="replace").decode()
    side = min(size, len(text)) // 2
    while len(json.dumps(short)) > size:
        side = side * 7 // 8
        short = f"{text[:side]}...{text[len(text) - side :]}"
    return short


def abridged(body: bytes) -> bytes:
    """A receipt or a problem in `MOST_BYTES`. Its counts stay, and its first error and first warning."""
    answer: dict[str, Any] = json.loads(body)
    errors, warnings = answer.get("errors", []), answer.get("warnings", [])
    for part in (answer, *errors):
        if "detail" in part:
            part["detail"] = shortened(part["detail"], _SENTENCE_BYTES)
    warnings[:] = [shortened(warning, _SENTENCE_BYTES) for warning in warnings]
    while len(body := json.dumps(answer, separators=(",", ":")).encode()) > MOST_BYTES:
        max(errors, warnings, key=len).pop()
    return body
