"""Any other JSON, such as an access log, read by paths."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from quantband.formats.batch import Batch
from quantband.formats.reasons import shown
from quantband.formats.scalars import to_covariate, to_labels, to_text, to_time, to_value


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

    def recognises(self, item: dict[str, Any]) -> bool:
        return follow(item, self.value) is not None

    def read(self, item: dict[str, Any], batch: Batch) -> None:
        value = to_value(follow(item, self.value), shown(self.value))
        labels = to_labels({label: follow(item, path) for label, path in self.labels.items()})
        found = follow(item, self.series)
        metric = self.name if found is None or found == "" else to_text(found, shown(self.series))
        series = batch.series(metric, labels) if metric else batch.named(None, labels)
        batch.add(series, value, to_time(follow(item, self.time)), to_covariate(follow(item, self.covariate)))


def follow(node: object, path: str | None) -> object:
    """Return what is at a dotted path, or None. Keys may have dots of their own.

    >>> follow({"http": {"response.time": [7, 9]}}, "http.response.time.1")
    9
    """
    if path is None:
        return None
    if isinstance(node, list):
        index, dot, rest = path.partition(".")
        if not index.isdecimal() or int(index) >= len(node):
            return None
        return follow(node[int(index)], rest) if dot else node[int(index)]
    if not isinstance(node, dict):
        return None
    if path in node:
        return node[path]
    end = len(path)
    while (end := path.rfind(".", 0, end)) > 0:
        if (found := follow(node.get(path[:end]), path[end + 1 :])) is not None:
            return found
    return None
