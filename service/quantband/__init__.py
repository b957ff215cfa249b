"""Streaming quantiles with simultaneous confidence bands and p-values.

Importing this starts nothing, and needs neither Kafka nor Redis.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantband.stats.bands import Bands as Bands
    from quantband.stats.bridge import bridge_critical_value as bridge_critical_value
    from quantband.stats.bridge import bridge_p_value as bridge_p_value
    from quantband.stats.conditional import ConditionalStream as ConditionalStream
    from quantband.stats.curve import Curve as Curve
    from quantband.stats.curve import merge as merge
    from quantband.stats.errors import NotEnoughData as NotEnoughData
    from quantband.stats.errors import UnreadableState as UnreadableState
    from quantband.stats.families import location_scale_test as location_scale_test
    from quantband.stats.joint import JointCurve as JointCurve
    from quantband.stats.joint import joint as joint
    from quantband.stats.jointresults import JointBands as JointBands
    from quantband.stats.jointresults import JointTest as JointTest
    from quantband.stats.onesample import CurveTest as CurveTest
    from quantband.stats.sgd import SmoothedSGD as SmoothedSGD
    from quantband.stats.stream import QuantileStream as QuantileStream
    from quantband.stats.twosample import Comparison as Comparison
    from quantband.stats.twosample import compare as compare

# Names load on first use, so that `quantband --help` does not wait for NumPy and numba.
_MODULES = {
    "Bands": "bands",
    "Comparison": "twosample",
    "ConditionalStream": "conditional",
    "Curve": "curve",
    "CurveTest": "onesample",
    "JointBands": "jointresults",
    "JointCurve": "joint",
    "JointTest": "jointresults",
    "NotEnoughData": "errors",
    "QuantileStream": "stream",
    "SmoothedSGD": "sgd",
    "UnreadableState": "errors",
    "bridge_critical_value": "bridge",
    "bridge_p_value": "bridge",
    "compare": "twosample",
    "joint": "joint",
    "location_scale_test": "families",
    "merge": "curve",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'quantband' has no attribute {name!r}")
    return getattr(import_module(f"quantband.stats.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
