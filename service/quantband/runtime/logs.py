"""Logs: one line each, as JSON or for a terminal, without secrets, and without floods."""

import json
import logging
import sys
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

_QUIET_SECONDS = 30.0
_DISTINCT_LINES = {logging.DEBUG: 10_000, logging.INFO: 200}
_DISTINCT_TROUBLES = 3
_SHORTEST_SECRET = 4


@dataclass(slots=True)
class _Period:
    began: float
    shown: set[str]
    suppressed: int = 0


class RateLimit(logging.Filter):
    """In each period, a place in the code gets a few distinct lines, and none twice.

    The first line of the next period says how many were held back.
    """

    def __init__(self) -> None:
        super().__init__()
        self._periods: dict[tuple[str, int], _Period] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        place, message = (record.pathname, record.lineno), record.getMessage()
        with self._lock:
            period = self._periods.get(place)
            if period is None or not 0 <= record.created - period.began < _QUIET_SECONDS:
                record.suppressed = period.suppressed if period else 0
                period = self._periods[place] = _Period(record.created, set())
            if message in period.shown or len(period.shown) >= _DISTINCT_LINES.get(
                record.levelno, _DISTINCT_TROUBLES
            ):
                period.suppressed += 1
                return False
            period.shown.add(message)
        return True


class LineFormatter(logging.Formatter):
    """No message should hold a secret in the first place. This covers the libraries' too."""

    def __init__(self, *, as_json: bool, secrets: Iterable[str] = ()) -> None:
        super().__init__()
        self._as_json = as_json
        # Blanking a letter or two everywhere would garble the log, and give them away.
        self._secrets = sorted((s for s in secrets if len(s) >= _SHORTEST_SECRET), key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        message = self._redacted(record.getMessage().strip())
        trace = self._redacted(self.formatException(record.exc_info)) if record.exc_info else ""
        suppressed = getattr(record, "suppressed", 0)
        if self._as_json:
            fields = {
                "time": time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
                "level": record.levelname.lower(),
                "logger": record.name,
                "message": message,
                "suppressed": suppressed,
                "exception": trace,
            }
            return json.dumps({name: value for name, value in fields.items() if value})
        # A series' name may hold a newline or a terminal's escape.
        plain = "".join(char if char.isprintable() else repr(char)[1:-1] for char in message)
        more = f" (and {suppressed} like it)" if suppressed else ""
        return f"{time.astimezone():%H:%M:%S} {record.levelname.lower():7} {plain}{more}\n{trace}".rstrip()

    def _redacted(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def configure_logs(level: str, style: str, secrets: Iterable[str]) -> None:
    """Send all logs to standard error. The style `auto` is text on a terminal and JSON elsewhere."""
    handler = logging.StreamHandler()
    as_json = style == "json" or (style == "auto" and not sys.stderr.isatty())
    handler.setFormatter(LineFormatter(as_json=as_json, secrets=secrets))
    handler.addFilter(RateLimit())
    logging.basicConfig(
        level=max(logging.WARNING, getattr(logging, level.upper())), handlers=[handler], force=True
    )
    logging.getLogger("quantband").setLevel(level.upper())
    logging.captureWarnings(capture=True)
