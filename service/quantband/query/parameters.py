"""What questions have in common, as people spell it: times, ranges, levels and selectors."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from quantband.formats.scalars import to_time
from quantband.spelling.durations import parse_duration
from quantband.spelling.notices import warn
from quantband.spelling.quantities import parse_level
from quantband.stats.arrays import Floats, as_levels

MOST_LEVELS = 1000
_YEARS_1_TO_9999 = {"ge": -6e10, "le": 2.5e11}


def _seconds(raw: object) -> object:
    return parse_duration(raw) if isinstance(raw, str) else raw


def _time(raw: object) -> object:
    # A query string turns the plus of an offset into a space, unless the client has escaped it.
    if isinstance(raw, str) and "T" in raw:
        raw = raw.strip().replace(" ", "+")
    return to_time(raw)


Duration = Annotated[float, Field(gt=0, le=1e10), BeforeValidator(_seconds, json_schema_input_type=str)]
Time = Annotated[float, Field(**_YEARS_1_TO_9999), BeforeValidator(_time, json_schema_input_type=str)]
Levels = Annotated[
    str | None,
    Field(description="Any levels, rising, in place of the series' own.", examples=["p50,p75,p99.5"]),
]
Match = Annotated[
    str,
    Field(
        description="A selector. The series that it matches are pooled.", examples=['checkout.*{region="eu"}']
    ),
]
By = Annotated[
    list[str],
    Field(max_length=20, description="Labels, such as `region`. There is a pool for each of their values."),
]


class Range(BaseModel):
    """A stretch of event time. It takes in each kept window that it touches, whole."""

    last: Duration | None = Field(
        None, description="Such as `1h`: back from now or, if that holds nothing, from the newest value."
    )
    start: Time | None = Field(None, description="ISO 8601, or seconds or milliseconds since 1970.")
    end: Time | None = None

    @model_validator(mode="after")
    def _is_one_range(self) -> Self:
        if self.last is not None and self.start is not None:
            raise ValueError("give last or start, not both")
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise ValueError("start must come before end")
        return self

    @property
    def given(self) -> bool:
        return (self.last, self.start, self.end) != (None, None, None)

    def bounds(self, now: float, newest: float = math.inf) -> tuple[float, float]:
        """The start and the end, which may be infinite, for data whose newest timestamp is `newest`."""
        end = math.inf if self.end is None else self.end
        if self.last is None:
            return -math.inf if self.start is None else self.start, end
        if self.end is not None:
            return end - self.last, end
        return (now if newest >= now - self.last else newest) - self.last, end


class Period(Range):
    """A named window, or a range."""

    window: Literal["current", "all"] = Field(
        "current",
        description="`current` is the two live windows together; `all` is every value so far. "
        "A range, if one is given, is used instead.",
    )

    @model_validator(mode="after")
    def _tell_of_an_unused_window(self) -> Self:
        if self.given and self.window != "current":
            warn(f"window={self.window} was ignored, because a range was given too.")
        return self


def listed(given: Sequence[str]) -> list[str]:
    """The items of a parameter that may be repeated, or hold several with commas."""
    return list(dict.fromkeys(item.strip() for text in given for item in text.split(",")))


def parse_levels(given: str | Sequence[float] | None, most: int = MOST_LEVELS) -> Floats | None:
    """Read `0.5,0.9,0.99`, `p50,p99` or a list."""
    if given is None:
        return None
    levels = list(map(parse_level, given.split(","))) if isinstance(given, str) else given
    if len(levels) > most:
        raise ValueError(f"there are {len(levels)} levels; ask for at most {most}")
    return as_levels(levels)
