"""Questions asked with no HTTP."""

import time

import pytest

from quantband.query.limits import QueryLimits, TooLarge
from quantband.query.parameters import Period
from quantband.query.queries import Queries
from quantband.query.selection import NotFound
from quantband.series.tiers import DAY
from tests.store.test_expiry import end, pod

LIMITS = QueryLimits(series=2, windows=1000, fields=1000)


def test_what_is_missing_or_too_large_is_a_plain_error(store):
    queries, names = Queries(store, LIMITS, time.time), [pod(store, name, 0, 2) for name in "abc"]
    assert queries.select(match='web{pod!="c"}').read(Period(window="all")).curve.count == 40
    with pytest.raises(NotFound, match="there is no series gone"):
        queries.named(names[0], "gone")
    with pytest.raises(TooLarge, match="3 series"):
        queries.select(match="web").read(Period())


def test_an_ended_series_is_kept_by_the_injected_clock(store):
    name = pod(store, "a", 0, 3)
    end(store, name)
    assert Queries(store, LIMITS, time.time).select(name).read(Period(last="1d")).curve.count == 30
    with pytest.raises(NotFound):
        Queries(store, LIMITS, lambda: time.time() + 100 * DAY).select(name)
