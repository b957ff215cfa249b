"""What a field's text says of how its request ended. Tables and mapped messages share these readings."""

import re
from collections.abc import Callable

from quantband.series.roles import FAILURE_NAMES, SUCCESS_NAMES, is_client_error

SaysFailed = Callable[[str], bool | None]
"""Whether text, trimmed and in lower case, says that its request failed. None if it does not say."""

# Names are matched in lower case and without punctuation. A field may have more of them than a label,
# as its values are looked at too.
SUCCESS = re.compile(rf"{SUCCESS_NAMES}|(?:is)?(?:succeeded|ok|passed)|expectedresponse")
FAILURE = re.compile(rf"{FAILURE_NAMES}|(?:is|has)?(?:failure|err|timeout|timedout)|errormessage|errormsg")
HTTP_CODE = re.compile(r"([1-5][0-9]{2})(?:\.0|[ ,].*)?|([1-5])xx")
YES, NO = {"true", "t", "yes", "y", "1", "1.0"}, {"false", "f", "no", "n", "0", "0.0"}

_GOOD = re.compile(r"ok|no[ _]?error|success(?:ful)?|succeeded|pass(?:ed)?|<nil>|\{\}|\[\]")
_BAD = re.compile(
    r"ko|fail(?:ed|ure)?|err|(?:.*[ _])?error|time(?:d[ _-]?)?out|non http response.*|unavailable|internal"
    r"|deadline_?exceeded|resource_?exhausted|unauthenticated|permission_?denied|unimplemented|aborted"
)
_NOTHING = {"", "-", "null", "none", "nil"}
_HTTP_STATUS = re.compile(r"(?!.*(?:rpc|err)).*(?:http|resp|downstream).*(?:status|code)")
_LISTING = re.compile(r"(.+?)(!?=)(.*)")
_FLAGS = {"true": "1", "false": "0"}


def split_mark(mark: str) -> tuple[str, SaysFailed | None]:
    """The field of `FIELD`, `FIELD=A,B` or `FIELD!=A,B`, and how to read it if values are listed.

    >>> field, read = split_mark("status=429,5xx")
    >>> field, read("503"), read("404")
    ('status', True, False)
    """
    if not (found := _LISTING.fullmatch(mark)):
        return mark, None
    listed = {_FLAGS.get(text, text) for text in map(str.strip, found[3].lower().split(","))}

    def read(text: str) -> bool:
        is_listed = _FLAGS.get(text, text) in listed or f"{http_class(text)}xx" in listed
        return is_listed != (found[2] == "!=")

    return found[1].strip(), read


def http_class(text: str) -> str | None:
    """The first digit of an HTTP status."""
    return text[0] if HTTP_CODE.fullmatch(text) else None


def by_word(text: str) -> bool | None:
    return False if _GOOD.fullmatch(text) else True if _BAD.fullmatch(text) else None


def by_success(text: str) -> bool | None:
    return text in NO if text in YES or text in NO else by_word(text)


def by_error(text: str) -> bool:
    """A flag that is set, or any text of an error."""
    return not (text in _NOTHING or text in NO or _GOOD.fullmatch(text))


def by_status(text: str) -> bool | None:
    """A 4xx counts here; `is_client_error` tells it apart."""
    if digit := http_class(text):
        return digit in "45"
    return text in ("000", "-1", "false") or by_word(text)


def by_name(name: str, text: str) -> bool | None:
    """Read a field that is known to mark failures, from one value alone. A client's error is none."""
    if is_client_error(name, text):
        return False
    if http_class(text):
        return by_status(text)
    words = re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())
    if SUCCESS.fullmatch(words):
        return by_success(text)
    # Clients write 0 for a request that got no answer, but to gRPC and to shells it is success.
    return (text == "0" and bool(_HTTP_STATUS.fullmatch(name.lower()))) or by_error(text)
