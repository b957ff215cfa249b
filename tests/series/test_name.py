import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantband.series.name import InvalidName, canonical, parse_name, series_name

# Pieces of the syntax itself, which are what could make two names meet.
TEXT = st.lists(st.sampled_from([*'ab{}",=\\n\n *[<é', '{a="b"}', '{"a"}', '="', '",'])).map("".join)
WORD = TEXT.filter(bool)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(WORD, st.dictionaries(WORD, TEXT, max_size=3))
def test_a_name_gives_back_its_parts_so_no_two_series_share_one(metric, labels):
    name = series_name(metric, labels)
    assert parse_name(name) == (metric, labels)
    assert canonical(name) == name


def test_labels_are_sorted_and_escaped():
    assert series_name("a", {"z": "1", "b": 'x"\n\\'}) == 'a{b="x\\"\\n\\\\",z="1"}'
    assert series_name("a", {"b": 'x",c="y'}) != series_name("a", {"b": "x", "c": "y"})
    assert series_name('a{b="x"}') != series_name("a", {"b": "x"})


@pytest.mark.parametrize(
    "name", ["GET /users/{id}", 'say "hi"', "a\nb", "*[a-z]?", "<b>x</b>", "{tag}", "a{}", "a{b=c}"]
)
def test_odd_names_stay_as_they_are(name):
    assert canonical(name) == name


def test_labels_may_be_typed_in_any_order():
    assert canonical('a{ z = "1", b="2", }') == 'a{b="2",z="1"}'


@pytest.mark.parametrize("name", ["", '{a="1"}', 'a{b="1",b="2"}', 'a{""="1"}', "\ud800"], ids=ascii)
def test_what_cannot_be_a_name_is_refused(name):
    with pytest.raises(InvalidName):
        canonical(name)
