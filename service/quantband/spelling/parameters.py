"""The types of parameters that may be spelled `p99`, `10%` or `800ms`. The YAML file shares them."""

from collections.abc import Callable
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from quantband.spelling.notices import warn
from quantband.spelling.quantities import Amount, parse_level, parse_share


def _spelled(parse: Callable[[str], float]) -> BeforeValidator:
    return BeforeValidator(
        lambda raw: parse(raw) if isinstance(raw, str) else raw, json_schema_input_type=float | str
    )


def _share(raw: object, info: ValidationInfo) -> object:
    share = parse_share(raw) if isinstance(raw, str) else raw
    if isinstance(share, int | float) and 1 <= share <= 1e15 and "%" not in str(raw):
        warn(
            f"{info.field_name} is {share:g}, which means {100 * share:,.0f}%. "
            f"If you meant {share:g}%, write {share:g}% or {share / 100:g}."
        )
    return share


def _amount(raw: object) -> Amount:
    if isinstance(raw, bool) or not isinstance(raw, str | int | float):
        raise ValueError("a limit must be a number, or a duration such as 800ms")
    return Amount.parse(str(raw))


SpelledLevel = Annotated[float, _spelled(parse_level)]
Share = Annotated[
    float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_share, json_schema_input_type=float | str)
]
Tolerance = Annotated[float, Field(ge=0, le=1e6), BeforeValidator(_share, json_schema_input_type=float | str)]
Alpha = Annotated[float, Field(gt=0, lt=1), _spelled(parse_share)]
Limit = Annotated[Amount, PlainValidator(_amount, json_schema_input_type=float | str)]
