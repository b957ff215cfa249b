"""What correlation from one step to the next does to a mean."""

from typing import TypeVar

from numba.extending import register_jitable

from quantband.stats.arrays import Floats

_Numbers = TypeVar("_Numbers", float, Floats)


def ar1_inflation(rho: _Numbers, size: _Numbers) -> _Numbers:
    """The variance of the mean of `size` steps of an AR(1), over that of independent ones, for `rho` < 1."""
    factor: _Numbers = (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**size) / (size * (1 - rho) ** 2)
    return factor


# Python calls it on arrays, and kernels on numbers.
register_jitable(ar1_inflation)
