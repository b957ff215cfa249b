"""How large a question may be. Each size is checked before the work that it stands for."""

from collections.abc import Sized
from contextvars import ContextVar
from dataclasses import dataclass

small_only: ContextVar[bool] = ContextVar("small_only", default=False)
"""Set for a question that runs beside others, so that together they take no more than one large one may."""
_SMALL_SHARE = 0.1


class TooLarge(ValueError):
    """A question is over a limit."""


class NotSmall(Exception):
    """A question is within the limits, but too large for `small_only`. Ask it again without that."""


@dataclass(frozen=True, slots=True)
class QueryLimits:
    """Each check raises TooLarge or NotSmall."""

    series: int
    windows: int
    fields: int
    """The numbers and words in an answer's rows."""

    def check_series(self, count: int) -> None:
        _check(count, self.series, f"the query covers {count} series", "narrow it", "QUERY_SERIES")

    def check_windows(self, count: int) -> None:
        remedy = "shorten the range, match fewer series"
        _check(count, self.windows, f"the query covers {count} windows", remedy, "QUERY_WINDOWS")

    def check_answer(self, rows: int, fields: Sized) -> None:
        """For an answer of so many rows, such as one for each level of each curve, with `fields` in each."""
        size = rows * len(fields)
        what = f"the answer would have up to {size} fields, in {rows} rows"
        _check(size, self.fields, what, "ask for fewer levels, series or points", "ANSWER_FIELDS")


def _check(size: int, limit: int, what: str, remedy: str, setting: str) -> None:
    if size > limit:
        raise TooLarge(f"{what}, over the limit of {limit}; {remedy}, or raise QUANTBAND_MAX_{setting}")
    if size > _SMALL_SHARE * limit and small_only.get():
        raise NotSmall
