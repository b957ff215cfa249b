"""The YAML file that QUANTBAND_CONFIG names."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated, Literal

import yaml
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PrivateAttr,
    ValidationError,
)

from quantband.config.inputs import InputsConfig
from quantband.config.profiles import ProfileConfig
from quantband.config.rules import LabelsConfig, RulesConfig
from quantband.spelling.faults import cause_of, place_of
from quantband.spelling.notices import collecting

# In the indentation, or just after a key's colon or an item's dash. Within a value it may be meant.
_ODD_SPACE = re.compile(r"(?:[ -]*+|[^#:]*+: *+)([^\S \r])")


def _as_text(value: object) -> object:
    """librdkafka takes text, and YAML has already read `true` and `6000` as something else."""
    return str(value).lower() if isinstance(value, bool | int | float) else value


class ConfigFile(BaseModel):
    """Every section is optional."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kafka: dict[str, Annotated[str, BeforeValidator(_as_text)]] = {}
    """Any librdkafka settings, by their own names."""
    inputs: InputsConfig = InputsConfig()
    labels: LabelsConfig = LabelsConfig()
    profiles: list[ProfileConfig] = []
    rules: RulesConfig = []
    default_rule: bool | list[Literal["baseline", "failures", "silence"]] = True
    """Whether the default rules apply beside those in `rules`, or which of them do."""
    _warnings: list[str] = PrivateAttr([])

    @property
    def warnings(self) -> list[str]:
        """What is valid, but may not mean what its author did."""
        return self._warnings


def load_config(path: Path | None) -> ConfigFile:
    """Raises a ValueError that names the file and the key. It quotes no line, as one may hold a secret."""
    if path is None:
        return ConfigFile()
    try:
        content = path.read_bytes()
        document = yaml.safe_load(content)
    except OSError as error:
        raise ValueError(f"cannot read the configuration file {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        remedy = _odd_space(content, mark.line if mark else 0) or "check its indentation and quotes"
        raise ValueError(f"{path} is not valid YAML{where}; {remedy}") from None
    if not isinstance(document, dict | None):
        shape = f"{path} must be a mapping of sections: {', '.join(ConfigFile.model_fields)}"
        raise ValueError("; ".join(filter(None, [shape, _odd_space(content)])))
    try:
        with collecting() as warnings:
            file = ConfigFile.model_validate({k: v for k, v in (document or {}).items() if v is not None})
    except ValidationError as error:
        found = [_odd_space(content), *(f"{key}: {fault}" for key, fault in faults(error))]
        raise ValueError(f"{path}: " + "; ".join(filter(None, found))) from None
    file.warnings.extend(warnings)
    return file


def _odd_space(content: bytes, near: int = 0) -> str | None:
    """Name the character, nearest to a line from 0, that looks like a space and is none to YAML."""
    utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = content.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    lines = enumerate(text.split("\n"))
    found = [(number, odd) for number, line in lines if (odd := _ODD_SPACE.match(line))]
    if not found:
        return None
    number, odd = min(found, key=lambda each: abs(each[0] - near))
    names = {"\t": "tab", "\xa0": "non-breaking space"}
    name = (
        names.get(odd[1]) or f"character U+{ord(odd[1]):04X} ({unicodedata.name(odd[1], 'control').lower()})"
    )
    return f"line {number + 1} has a {name} at column {odd.end()}, where YAML needs plain spaces"


def faults(error: ValidationError) -> list[tuple[str, str]]:
    """Each bad key with what is wrong with it, and without its value."""
    return [(place_of(fault), cause_of(fault)) for fault in error.errors()]
