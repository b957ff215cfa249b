"""Which requests failed, as each kind of message says it."""

import pytest

from quantband.series.observations import Outcome
from tests.formats.support import decode, lost

UNKNOWN, SUCCEEDED, FAILED = Outcome


def told(decoded):
    found = decoded.observations
    outcomes = [UNKNOWN] * len(found) if found.outcomes is None else found.outcomes.tolist()
    return list(zip(found.values.tolist(), outcomes, strict=True))


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ({"value": 5}, [(5, UNKNOWN)]),
        ({"value": 5, "failed": None}, [(5, UNKNOWN)]),
        ({"value": 5, "failed": False}, [(5, SUCCEEDED)]),
        ({"value": 5, "failed": 1}, [(5, FAILED)]),
        ({"failed": True}, [(0, FAILED)]),
        ({"value": "timeout", "failed": "true"}, [(0, FAILED)]),
        ({"values": [1, 2], "failed": True}, [(1, FAILED), (2, FAILED)]),
        (
            {"values": [1, None, 3], "failed": [False, True, None]},
            [(1, SUCCEEDED), (0, FAILED), (3, UNKNOWN)],
        ),
        ({"values": [1, 2] * 20, "failed": [False, True] * 20}, [(1, SUCCEEDED), (2, FAILED)] * 20),
    ],
)
@pytest.mark.parametrize("copies", [1, 60])
def test_native_json_says_what_failed(fields, wanted, copies):
    decoded = decode(*[{"series": "a"} | fields] * copies)
    assert (told(decoded), decoded.rejects, decoded.observations.names) == (wanted * copies, [], ["a"])


@pytest.mark.parametrize(
    ("fields", "reasons"),
    [
        ({"value": 5, "failed": "maybe"}, {"malformed": 1}),
        ({"value": 5, "failed": [True]}, {"malformed": 1}),
        ({"values": [1, 2, 3], "failed": [True]}, {"malformed": 3}),
        ({"failed": False}, {"no_value": 1}),
    ],
)
def test_a_flag_that_is_unclear_is_rejected(fields, reasons):
    decoded = decode({"series": "a"} | fields)
    assert (told(decoded), lost(decoded.rejects)) == ([], reasons)
