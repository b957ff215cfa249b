"""An alert's cause, against a real Redis."""

import numpy as np
import pytest

from quantband.query.causes import sentence_for
from quantband.query.limits import QueryLimits
from quantband.query.queries import Queries
from tests.support.streams import START
from tests.support.windows import WIDTH, post_windows

AT = START + 12 * WIDTH


@pytest.mark.parametrize(("after", "factor"), [(1, 3), (2, 3), (2, 1), (0, 3)])
def test_a_window_or_two_give_the_cause(make_client, store, after, factor):
    client = make_client(clock=lambda: AT + after * WIDTH)
    for pod, region in enumerate(["eu", "us", "ap"] * 2):
        factors = np.repeat([1, factor if region == "ap" else 1], [12, after])
        post_windows(client, f'web{{pod="{pod}",region="{region}"}}', factors, size=100, seed=pod)
    queries = Queries(store, QueryLimits(2000, 50_000, 10**6), lambda: AT + after * WIDTH)
    sentence = sentence_for(queries.select(match="web"), AT)
    assert "region=ap is" in sentence if after and factor > 1 else sentence is None
