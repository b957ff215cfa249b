"""What pydantic found wrong with a request, a setting or the file, in the words of whoever wrote it."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import AfterValidator

_NUMBER, _WHOLE = "it must be a number", "it must be a whole number"
_MAPPING = "it must be a set of keys with values"
_WORDS = {
    "missing": "it is required",
    "extra_forbidden": "there is no such key",
    **dict.fromkeys(("float_parsing", "float_type"), _NUMBER),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float", "int_parsing_size"), _WHOLE),
    **dict.fromkeys(("bool_parsing", "bool_type"), "it must be true or false"),
    **dict.fromkeys(("list_type", "tuple_type", "set_type", "frozen_set_type"), "it must be a list"),
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), _MAPPING),
    **dict.fromkeys(("byte_size", "byte_size_unit"), "it must be a size, such as 16MiB"),
    "string_type": "it must be text",
    "finite_number": "it must be a finite number",
    "greater_than": "it must be more than {gt}",
    "greater_than_equal": "it must be at least {ge}",
    "less_than": "it must be less than {lt}",
    "less_than_equal": "it must be at most {le}",
    "literal_error": "it must be {expected}",
    "enum": "it must be {expected}",
    "too_short": "it needs at least {min_length} in its list",
    "too_long": "it may have at most {max_length} in its list",
    "string_too_short": "it must not be empty",
    "string_too_long": "it may have at most {max_length} characters",
    "json_invalid": "it is not JSON",
}
_OF_A_TYPE = re.compile(r"float|int|str|bool|\[key\]|[\w-]+\[.*\]")
"""The steps that pydantic adds to a place for the branches of a type."""


def place_of(fault: Mapping[str, Any]) -> str:
    """Such as `rules.0.severity`."""
    first, *rest = list(map(str, fault["loc"])) or [""]
    return ".".join([first, *(step for step in rest if not _OF_A_TYPE.fullmatch(step))])


def cause_of(fault: Mapping[str, Any]) -> str:
    """It never quotes the value, which may be a secret."""
    if words := _WORDS.get(fault["type"]):
        limits = fault.get("ctx", {})
        return words.format_map(
            {key: f"{own:g}" if isinstance(own, float) else own for key, own in limits.items()}
        )
    return str(fault["msg"]).removeprefix("Value error, ")


def spelled_like(pattern: str, words: str) -> AfterValidator:
    """Refuses text that does not fit a regular expression, and says `words` in place of that."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(words)
        return text

    return AfterValidator(check)
