"""A curve and its 95% band as gauges."""

import functools

from quantband.api.prometheus import metric_names as names
from quantband.api.prometheus.lines import Form, Gauges
from quantband.stats.arrays import stored_levels
from quantband.stats.bulk.curves import FlatBand


def band_gauges(window: str, band: FlatBand, *, with_count: bool = True) -> Gauges:
    return _form(window, band.levels, with_count), [
        band.values,
        *band.numbers,
    ] if with_count else band.numbers


@functools.lru_cache(256)
def _form(window: str, levels: bytes, with_count: bool) -> Form:
    keys = [
        (metric, (window, repr(level)))
        for metric in (names.QUANTILE, names.QUANTILE_LOWER, names.QUANTILE_UPPER)
        for level in stored_levels(levels).tolist()
    ]
    return Form([(names.WINDOW_VALUES, (window,)), *keys] if with_count else keys)
