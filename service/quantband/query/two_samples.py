"""The two samples of a comparison: two series or pools, or two stretches of one."""

from collections.abc import Sized
from typing import Literal

from pydantic import Field, ValidationError

from quantband.query.parameters import Duration, Match, Period, Time
from quantband.query.queries import Queries
from quantband.query.selection import Selection
from quantband.series.report import iso_time
from quantband.series.view import Reading
from quantband.spelling.faults import cause_of
from quantband.spelling.notices import warn
from quantband.stats.arrays import Floats


class TwoSamples(Period):
    """The period is that of both sides, unless a side has one of its own."""

    a: str | None = Field(None, description="The reference series.")
    a_match: Match | None = None
    b: str | None = Field(None, description="The series to judge. By default a, over another period.")
    b_match: Match | None = None
    offset: Duration | None = Field(None, description="Such as `1h`: read a that long before b's period.")
    a_window: Literal["current", "all"] | None = None
    a_last: Duration | None = None
    a_start: Time | None = None
    a_end: Time | None = None
    b_window: Literal["current", "all"] | None = None
    b_last: Duration | None = None
    b_start: Time | None = None
    b_end: Time | None = None

    def read(self, queries: Queries, levels: Floats | None, fields: Sized) -> list[tuple[str, Reading]]:
        """The name and the curve of a and of b, for an answer with `fields` at each level."""
        a_period, b_period = self._own_period("a"), self._own_period("b")
        if self.offset and a_period:
            raise ValueError("give offset or a period of a's own, not both")
        named_b = self.b is not None or self.b_match is not None
        if not (named_b or self.offset or a_period or b_period):
            raise ValueError("there is nothing to compare with; give b, or an offset such as 1h, or a_start")
        first = queries.select(self.a, self.a_match)
        second = queries.select(self.b, self.b_match) if named_b else first
        first.check_answer(levels, fields)
        b = second.read(b_period or self, levels)
        a = first.read(_before(b, self.offset) if self.offset else a_period or self, levels)
        _warn_if_unlike(first, a, second, b)
        return [(first.name, a), (second.name, b)]

    def _own_period(self, side: str) -> Period | None:
        parts = {name: getattr(self, f"{side}_{name}") for name in Period.model_fields}
        given = {name: part for name, part in parts.items() if part is not None}
        try:
            return Period(**given) if given else None
        except ValidationError as error:
            raise ValueError(f"the period of {side}: {cause_of(error.errors()[0])}") from None


def _warn_if_unlike(first: Selection, a: Reading, second: Selection, b: Reading) -> None:
    if (unit := first.unit()) and (other := second.unit()) and unit != other:
        warn(f"a is in {unit} and b in {other}, and their values were compared as they are.")
    starts, ends = (
        [time for time in times if time is not None]
        for times in ((a.span.start, b.span.start), (a.span.end, b.span.end))
    )
    if max(starts) < min(ends) and {view.name for view in first.views} & {view.name for view in second.views}:
        warn(
            f"The two periods overlap from {iso_time(max(starts))} to {iso_time(min(ends))}, so the values "
            "of that time are on both sides, and any change looks smaller than it is. "
            "To compare before and after a moment, use /change."
        )


def _before(reading: Reading, offset: float) -> Period:
    start, end = (None if time is None else time - offset for time in (reading.span.start, reading.span.end))
    return Period.model_construct(start=start, end=end)
