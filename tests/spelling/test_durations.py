import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantband.spelling.durations import format_duration, parse_duration
from quantband.spelling.quantities import Amount
from tests.formats.support import decode, read, values


@pytest.mark.parametrize(
    ("text", "seconds"), [("5m", 300), ("1h30m", 5400), ("1.5h", 5400), ("2w", 1_209_600), (" 5ms ", 0.005)]
)
def test_durations_are_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "m", "-5m", "5 moons", "1e999s", "1M", "nan", "1e999", "5m3"])
def test_the_refusal_shows_how_to_write_one(text):
    with pytest.raises(ValueError, match="like 90s"):
        parse_duration(text)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**13))
def test_what_is_written_is_read_back(milliseconds):
    assert parse_duration(format_duration(milliseconds / 1000)) == milliseconds / 1000


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *{
            "1h30m": 5400,
            "1d12h": 129_600,
            "5 minutes": 300,
            "1 min 2 s": 62,
            "PT1M": 60,
            "PT0.5S": 0.5,
        }.items(),
        *{"250µs": 0.00025, "250us": 0.00025, "9MS": 0.009, ".5s": 0.5, "+2.s": 2, "1e3ms": 1}.items(),
    ],
)
def test_a_setting_a_limit_and_a_value_share_their_spellings(text, seconds):
    assert parse_duration(text) == seconds
    assert Amount.parse(text) == Amount(seconds, is_seconds=True)
    assert values(decode({"series": "wait_seconds", "value": text})) == [("wait_seconds", seconds)]


@pytest.mark.parametrize("text", ["5m", "3d", "2w", "1y"])
def test_a_lone_letter_is_a_unit_only_where_a_duration_is_expected(text):
    assert Amount.parse(text).number == parse_duration(text)
    assert [reject.reason for reject in decode({"series": "a", "value": text}).rejects] == ["not_a_number"]
    assert read(f"label,value\n{text},1\n")[0] == [(text, 1, None)]
