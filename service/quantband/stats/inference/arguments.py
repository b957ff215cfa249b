"""The checks that turn a caller's streams or curves into curves on one grid."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from quantband.stats.errors import NotEnoughData
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.stream import QuantileStream

Sample = QuantileStream | Curve


def _as_curve(sample: Sample, name: str) -> Curve:
    if isinstance(sample, Curve):
        return sample
    if not isinstance(sample, QuantileStream):
        raise ValueError(
            f"{name} must be a QuantileStream or a Curve, but it is of type {type(sample).__name__}; "
            "pass raw values to QuantileStream.update first"
        )
    if sample.count == 0:
        raise NotEnoughData(f"not enough data: {name} has no value yet")
    return sample.curve()


def on_one_grid(samples: Mapping[str, Sample], levels: ArrayLike | None) -> list[Curve]:
    """The curves at `levels`. Without those, all samples must have the same levels of their own."""
    curves = [_as_curve(sample, name) for name, sample in samples.items()]
    if levels is not None:
        return [curve.at(levels) for curve in curves]
    for name, curve in zip(samples, curves, strict=True):
        if not np.array_equal(curve.levels, curves[0].levels):
            raise ValueError(
                f"{next(iter(samples))} and {name} are on different grids of levels, "
                f"{curves[0].levels.tolist()} and {curve.levels.tolist()}; give levels to read both at"
            )
    return curves
