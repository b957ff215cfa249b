"""A curve and its 95% band as gauges."""

import functools

from quantband.api.prometheus import metric_names as names
from quantband.api.prometheus.lines import Form, Gauges
from quantband.stats.arrays import stored_levels
from quantband.stats.critical import critical_value
from quantband.stats.sample.curve import Curve


def band_gauges(window: str, curve: Curve, *, with_count: bool = True) -> Gauges:
    form, critical = _form(window, curve.levels.tobytes(), with_count)
    lower, upper = curve.edges(critical)
    return form, [curve.count] * with_count + curve.estimate.tolist() + lower.tolist() + upper.tolist()


@functools.lru_cache(256)
def _form(window: str, levels: bytes, with_count: bool) -> tuple[Form, float]:
    keys = [
        (metric, (window, repr(level)))
        for metric in (names.QUANTILE, names.QUANTILE_LOWER, names.QUANTILE_UPPER)
        for level in stored_levels(levels).tolist()
    ]
    form = Form([(names.WINDOW_VALUES, (window,)), *keys] if with_count else keys)
    return form, critical_value(stored_levels(levels), 0.05)
