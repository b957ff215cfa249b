"""Outcomes on their way from a message to a series' state."""

import json

import numpy as np
import pytest

from quantband.series.records import Kind, Records
from quantband.series.roles import Roles
from quantband.store.errors import KeyReused
from quantband.store.writing.packing import Packer
from tests.support.streams import START, decode
from tests.support.writes import post


def message(series, failed):
    values = list(range(1, len(failed) + 1))
    return json.dumps({"series": series, "values": values, "timestamp": START, "failed": failed}).encode()


@pytest.mark.parametrize(
    ("series", "kinds"),
    [
        ("a", [Kind.VALUE, Kind.FAILED, Kind.SUCCEEDED, Kind.VALUE, Kind.FAILED]),
        ('a{code="500"}', [Kind.FAILED] * 5),
    ],
)
def test_every_failure_is_marked_and_only_the_first_success(store, series, kinds):
    rows = decode(message(series, [None, True, False, False, True])).observations
    packer = Packer(store.keys, Roles())
    (share,) = packer.pack(rows, np.zeros(5, np.uint32), packer.places(rows.names)).values()
    assert Records.from_bytes(share.rows).kinds.tolist() == kinds


def test_a_series_knows_its_outcomes_once_a_message_tells_one(store):
    post(store, message("a", [False, True, False]), message("b", [False]), message("c", [None]))
    states = [view.state for view in store.reader.readable_views(["a", "b", "c"])]
    assert [state.knows_outcomes for state in states] == [True, True, False]
    assert [state.windows[0].traffic.failed for state in states] == [1, 0, 0]


def test_an_idempotency_key_covers_the_outcomes(store):
    for _ in range(2):
        post(store, message("a", [False, True]), key="key")
    with pytest.raises(KeyReused):
        post(store, message("a", [True, True]), key="key")
