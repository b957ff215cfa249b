"""The `profiles:` section of the configuration file."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from quantband.config.inputs import Seconds, SelectorText
from quantband.config.rules import Levels, Section
from quantband.series.profile import Profile, Profiles
from quantband.series.selector import Selector
from quantband.spelling.faults import spelled_like
from quantband.spelling.units import time_unit
from quantband.stats.inference.design_points import Design
from quantband.stats.sample.stream import FEWEST_REPLICATES, MOST_REPLICATES

Width = Annotated[Seconds, AfterValidator(lambda seconds: Profile(seconds).window)]
Unit = Annotated[
    str,
    spelled_like(r"\S{1,20}", "a unit is one short word, such as ms or bytes"),
    AfterValidator(lambda word: time_unit(word.lower()) or word),
]


class ProfileConfig(Section):
    """See `Profile`."""

    match: SelectorText
    window: Width | None = None
    levels: Levels | None = None
    replicates: Annotated[int, Field(ge=FEWEST_REPLICATES, le=MOST_REPLICATES)] | None = None
    retention: Seconds | None = None
    rollup_retention: Seconds | None = None
    unit: Unit | None = None
    covariate: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    design_points: list[float] | None = None
    bandwidth: float | list[float] | None = None

    @model_validator(mode="after")
    def _design_is_sound(self) -> Self:
        self.profile(Profile())
        return self

    def profile(self, default: Profile) -> Profile:
        design = Design.of(self.design_points, self.bandwidth)
        return replace(default, design=design, **self.given(without=["match", "design_points", "bandwidth"]))


def profile_lookup(configs: Sequence[ProfileConfig], default: Profile) -> Profiles:
    """A series takes the first profile that matches it, and `default` for all that this leaves unset."""
    profiles = [(Selector.parse(config.match), config.profile(default)) for config in configs]

    @lru_cache(maxsize=1 << 16)
    def profile_of(name: str) -> Profile:
        return next((profile for selector, profile in profiles if selector.matches(name)), default)

    return profile_of
