r"""A series' name: `metric{a="x",b="y"}`, with the labels sorted.

Any text may be a metric, a label's name or its value, and no two series share a name. A label set is
recognised from the end of a name, where there is only one way to read it, because every quote inside a
string is escaped. So a metric stays as it was written, braces and all:

>>> print(series_name("GET /users/{id}", {"zone": 'a"b', "pod": "1"}))
GET /users/{id}{pod="1",zone="a\"b"}
"""

import re
from collections.abc import Mapping

_BARE = r"[\w.:/-]++"
_QUOTED = r'"(?>(?:[^"\\]++|\\["\\n])*)"'
_LABEL = rf" *+({_BARE}|{_QUOTED}) *+= *+({_QUOTED}) *+"

_is_bare = re.compile(_BARE).fullmatch
_each_label = re.compile(_LABEL).findall
_label_set = re.compile(rf"\{{{_LABEL}(?>(?:,{_LABEL})*),? *+\}}\Z").search
_quoted_metric = re.compile(rf"\{{({_QUOTED})\}}").fullmatch
_ESCAPE = re.compile(r"\\(.)")


class InvalidName(ValueError):
    """The text cannot name a series."""


def series_name(metric: str, labels: Mapping[str, str] | None = None) -> str:
    """Return the canonical name; `parse_name` is its inverse.

    Raises InvalidName for an empty metric or label name, and for text that is not Unicode.
    """
    if not metric:
        raise InvalidName("the metric's name is empty; give it one, such as checkout.latency")
    if labels:
        if "" in labels:
            raise InvalidName("a label's name is empty; give it one, such as region")
        pairs = (f"{key if _is_bare(key) else _quote(key)}={_quote(labels[key])}" for key in sorted(labels))
        name = f"{metric}{{{','.join(pairs)}}}"
    elif metric.endswith("}") and (_label_set(metric) or _quoted_metric(metric)):
        # Left as it is, it would read as another series. Prometheus quotes odd metrics in the same way.
        name = f"{{{_quote(metric)}}}"
    else:
        name = metric
    try:
        name.encode()
    except UnicodeEncodeError:
        raise InvalidName("the name holds half of a surrogate pair; send valid Unicode") from None
    return name


def parse_name(name: str) -> tuple[str, dict[str, str]]:
    """Split a name into its metric and labels. One that does not end in a label set is all metric.

    Raises InvalidName when there is no metric, or a label is given twice.
    """
    metric, labels = name, {}
    if name.endswith("}"):
        if found := _label_set(name):
            metric = name[: found.start()]
            pairs = _each_label(found[0])
            labels = {_unquote(key): _unquote(value) for key, value in pairs}
            if len(labels) < len(pairs):
                raise InvalidName(f"{name[:80]!r} gives a label twice; keep one")
        elif found := _quoted_metric(name):
            metric = _unquote(found[1])
    if not metric:
        raise InvalidName(f"{name[:80]!r} has no metric; start it with one, such as checkout.latency")
    return metric, labels


def canonical(name: str) -> str:
    """Return the canonical form of a name as typed.

    >>> print(canonical('latency{zone="a", pod="1"}'))
    latency{pod="1",zone="a"}
    """
    return series_name(*parse_name(name))


def _quote(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"'


def _unquote(text: str) -> str:
    if not text.startswith('"'):
        return text
    if "\\" not in text:
        return text[1:-1]
    return _ESCAPE.sub(lambda escape: "\n" if escape[1] == "n" else escape[1], text[1:-1])
