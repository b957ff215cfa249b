import fnmatch
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantband.series.name import series_name
from quantband.series.selector import InvalidSelector, Selector

NAME = series_name("checkout.latency", {"region": "eu", "pod": "a17", "note": 'x"\ny'})


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        ("checkout.latency", True),
        ("checkout", False),
        ("*.lat?ncy", True),
        ("checkout?latency?", False),
        ('checkout.*{region="eu",pod=~"a.*"}', True),
        ("{ region = 'eu' , }", True),
        ('{region!="eu"}', False),
        ('{pod=~"a"}', False),
        (r'{pod=~"a\d{2}"}', True),
        (r'{pod=~"a\\d+|b"}', True),
        ('{pod!~"b.*"}', True),
        ('{zone=""}', True),
        ('{zone!=""}', False),
        ('{note=~"x.*y"}', True),
        (NAME, True),
    ],
)
def test_matching_is_as_in_prometheus(text, matches):
    assert Selector.parse(text).matches(NAME) is matches


def test_special_characters_can_be_plain():
    assert Selector.parse(r"GET /users/\{id}").matches("GET /users/{id}")
    assert Selector.parse("GET /users/{id}/*").matches("GET /users/{id}/cart")
    assert Selector.parse("a[0]*x").matches("a[0].x")
    assert not Selector.parse(r"a\*").matches("ab")


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a{",
        "a{region}",
        "a{region=eu}",
        'a{b="c"}d',
        '{a=~"("}',
        r'{a=~"(a)\1"}',
        '{a=~"(.{999}){999}"}',
        "a" * 5000,
        '{a=~".{900}",b=~".{900}"}',
    ],
    ids=lambda text: text[:30],
)
def test_bad_and_oversized_selectors_are_refused(text):
    with pytest.raises(InvalidSelector):
        Selector.parse(text)


def test_patterns_that_stall_a_backtracking_engine_end():
    name = series_name("a" * 1000, {"b": "a" * 1000 + "!"})
    assert not Selector.parse('{b=~"(a+)+"}').matches(name)
    assert not Selector.parse("*a" * 100 + "b").matches(name)


@settings(derandomize=True, deadline=None)
@given(st.text("ab.*?é", min_size=1, max_size=6), st.text("ab.é\n", min_size=1, max_size=6))
def test_globs_agree_with_fnmatch(glob, metric):
    assert Selector.parse(glob).matches(metric) == fnmatch.fnmatchcase(metric, glob)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*"a{}\"',=~!\\*( \ud800", '{a=~"', '"}'])).map("".join))
def test_any_text_is_a_selector_or_is_refused(text):
    with suppress(InvalidSelector):
        assert Selector.parse(text).matches(NAME) in (True, False)
