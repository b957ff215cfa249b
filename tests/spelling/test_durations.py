import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantband.spelling.durations import format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"), [("5m", 300), ("1h30m", 5400), ("1.5h", 5400), ("2w", 1_209_600), (" 5ms ", 0.005)]
)
def test_durations_are_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "m", "-5m", "5 minutes", "1M", "nan", "1e999", "5m3"])
def test_the_refusal_shows_how_to_write_one(text):
    with pytest.raises(ValueError, match="like 90s"):
        parse_duration(text)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**13))
def test_what_is_written_is_read_back(milliseconds):
    assert parse_duration(format_duration(milliseconds / 1000)) == milliseconds / 1000
