"""The unit that a series' values are in."""

from quantband.series.profile import Profiles
from quantband.spelling.units import unit_in_name


def declared_unit(profiles: Profiles, series: str) -> str | None:
    """The unit in a series' profile, or else in its name."""
    return profiles(series).unit or unit_in_name(series)
