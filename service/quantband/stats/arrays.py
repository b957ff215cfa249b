"""Array types, and the checks that turn a caller's input into them."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

DEFAULT_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
DEFAULT_REPLICATES = 255
SMALLEST_P_VALUE = 1e-300


def as_values(values: ArrayLike, name: str = "values") -> Floats:
    """Return finite numbers as a flat array, or raise a ValueError that names the first bad one."""
    try:
        raw = np.asarray(values)
        if raw.dtype.kind not in "iufO":
            raise TypeError(f"found {raw.dtype.name}")
        array = np.ascontiguousarray(raw, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(f"{name} must be a number or a flat sequence, but the shape is {array.shape}")
    array = array.ravel()
    finite = np.isfinite(array)
    if not finite.all():
        index = int(finite.argmin())
        raise ValueError(f"{name} must be finite, but the one at index {index} is {array[index]}")
    return array


def as_levels(levels: ArrayLike) -> Floats:
    """Return a read-only copy of quantile levels, which must rise strictly inside (0, 1)."""
    return stored_levels(as_values(levels, "levels").tobytes())


@lru_cache(maxsize=256)
def stored_levels(levels: bytes) -> Floats:
    """`as_levels` of their bytes. Equal levels are as a rule the same array."""
    array = np.frombuffer(levels, "<f8")
    if array.size == 0:
        raise ValueError("levels is empty; give at least one, such as 0.5")
    outside = array[~((array > 0) & (array < 1))]
    if outside.size:
        raise ValueError(f"levels must lie strictly between 0 and 1, but one is {outside[0]:g}; p99 is 0.99")
    if (np.diff(array) <= 0).any():
        raise ValueError(f"levels must rise, without repeats, but they are {array.tolist()}")
    return array


def check_alpha(alpha: float) -> None:
    """Raise a ValueError unless `alpha` is an error rate."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1, but it is {alpha}; a 95% band has 0.05")
