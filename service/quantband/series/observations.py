"""Decoded input in columns: what the formats produce and the store takes."""

from dataclasses import dataclass

from quantband.stats.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Observations:
    """A batch of finite values of many series, a row each, in arrival order."""

    names: list[str]
    """The distinct series, in canonical form. Each has at least one row."""
    series: Ints
    """Each row's index into `names`."""
    values: Floats
    times: Floats
    """Event times, in seconds since the epoch."""
    covariates: Floats | None
    """NaN in a row that has none; None when no row has one."""
    messages: Ints
    """The index of the message that each row came from; never falls."""

    def __len__(self) -> int:
        return len(self.values)
