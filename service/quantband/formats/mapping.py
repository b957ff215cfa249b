"""Any other JSON, such as an access log, read by paths."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from quantband.formats.batch import Batch
from quantband.formats.reasons import Reason, Unusable, shown
from quantband.formats.scalars import to_covariate, to_labels, to_text, to_time
from quantband.formats.timings import to_measure
from quantband.formats.wrapped.strings import opened


@dataclass(frozen=True, slots=True)
class Paths:
    """Where an object keeps each part of an observation, as paths such as `upstream.times.0`."""

    value: str
    series: str | None = None
    name: str | None = None
    """The metric of an object with nothing at `series`; failing that, it is the message's key."""
    time: str | None = None
    covariate: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    unit: str | None = None
    """The unit of time that durations such as `1.93ms` are converted to; see `to_measure`."""

    def read(self, item: dict[str, Any], batch: Batch) -> bool:
        """Add the object's value, or return False if it has none. Raises Unusable."""
        at = Document(item, batch.limits.max_nesting).at
        if (raw := at(self.value)) is None:
            return False
        found = at(self.series)
        metric = self.name if found is None or found == "" else to_text(found, shown(self.series))
        if raw == "":
            # nginx writes this for a variable that is not set, when it escapes for JSON.
            raise Unusable(Reason.NOT_A_SAMPLE, f"{shown(self.value)} is empty: nothing was measured")
        value = to_measure(raw, shown(self.value), metric or batch.key, self.value, unit=self.unit)
        labels = to_labels({label: at(path) for label, path in self.labels.items()})
        series = batch.series(metric, labels, self.unit) if metric else batch.named(None, labels, self.unit)
        batch.add(series, value, to_time(at(self.time)), to_covariate(at(self.covariate)))
        return True


class Document:
    """An object to follow dotted paths into. Keys may have dots of their own, and strings may hold JSON.

    >>> Document({"log": '{"response.time": [7, 9]}'}, max_nesting=32).at("log.response.time.1")
    9
    """

    __slots__ = ("_item", "_max_nesting", "_strings")

    def __init__(self, item: dict[str, Any], max_nesting: int) -> None:
        self._item = item
        self._max_nesting = max_nesting
        self._strings: dict[str, object] = {}

    def at(self, path: str | None) -> object:
        """Return what is there, or None. Raises Unusable for a string on the way that is nested too deep."""
        if path is None:
            return None
        return self._item[path] if path in self._item else self._follow(self._item, path, 0)

    def paths(self) -> Iterator[str]:
        """Every path through objects alone that ends at something else. A string of JSON counts as both."""
        return self._paths(self._item, "", 1)

    def _paths(self, node: dict[str, Any], prefix: str, depth: int) -> Iterator[str]:
        for key, value in node.items():
            if not isinstance(value, dict):
                yield prefix + key
            with suppress(Unusable):
                if isinstance(inner := self._opened(value, depth) if type(value) is str else value, dict):
                    yield from self._paths(inner, f"{prefix}{key}.", depth + 1)

    def _follow(self, node: object, path: str, depth: int) -> object:
        if type(node) is str:
            node = self._opened(node, depth)
        if isinstance(node, dict):
            if path in node:
                return node[path]
            end = len(path)
            while (end := path.rfind(".", 0, end)) > 0:
                if (found := self._follow(node.get(path[:end]), path[end + 1 :], depth + 1)) is not None:
                    return found
        elif isinstance(node, list):
            index, dot, rest = path.partition(".")
            if index.isdecimal() and int(index) < len(node):
                return self._follow(node[int(index)], rest, depth + 1) if dot else node[int(index)]
        return None

    def _opened(self, text: str, depth: int) -> object:
        if text not in self._strings:
            self._strings[text] = opened(text, depth, self._max_nesting)
        return self._strings[text]
