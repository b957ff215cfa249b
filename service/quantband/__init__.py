"""Streaming quantiles with simultaneous confidence bands and p-values.

Importing this starts nothing, and needs neither Kafka nor Redis.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantband.stats.bands import Bands as Bands
    from quantband.stats.curve import Curve as Curve
    from quantband.stats.curve import merge as merge
    from quantband.stats.errors import NotEnoughData as NotEnoughData
    from quantband.stats.errors import UnreadableState as UnreadableState
    from quantband.stats.sgd import SmoothedSGD as SmoothedSGD
    from quantband.stats.stream import QuantileStream as QuantileStream

# Names load on first use, so that `quantband --help` does not wait for NumPy and numba.
_MODULES = {
    "Bands": "bands",
    "Curve": "curve",
    "NotEnoughData": "errors",
    "QuantileStream": "stream",
    "SmoothedSGD": "sgd",
    "UnreadableState": "errors",
    "merge": "curve",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'quantband' has no attribute {name!r}")
    return getattr(import_module(f"quantband.stats.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
