"""One series' gauges as Prometheus' text."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import msgspec

from quantband.api.prometheus.metric_names import Metric

Sample = tuple[Metric, tuple[str, ...], float]
"""A gauge, the values of its labels after `series`, and its value."""
Column = tuple[Metric, tuple[tuple[str, ...], ...], Sequence[float]]
"""Several samples of one gauge. When a series is stale, only those with the label `window="all"` stay."""

_SERIES = b"\xff"
"""Stands for the series' name in a pattern. No UTF-8 has it."""


@dataclass(frozen=True, slots=True)
class Lines:
    """By metric."""

    version: bytes
    stale_at: float = 0.0
    lasting: Mapping[Metric, bytes] = field(default_factory=dict)
    while_fresh: Mapping[Metric, bytes] = field(default_factory=dict)
    unreadable: bool = False

    @classmethod
    def of(cls, name: str, columns: Iterable[Column], version: bytes, stale_at: float) -> "Lines":
        """A value that is not finite has no line."""
        series = _escaped(name)
        lasting, while_fresh = defaultdict[Metric, bytes](bytes), defaultdict[Metric, bytes](bytes)
        for metric, labels, values in columns:
            # JSON spells a number as Prometheus does, and at a tenth of the cost of `repr`.
            numbers = _encode(values)[1:-1].split(b",")
            if b"null" in numbers:
                labels = tuple(
                    [own for own, number in zip(labels, numbers, strict=True) if number != b"null"]
                )
                numbers = [number for number in numbers if number != b"null"]
            if labels:
                pattern, lasts = _pattern(metric, labels)
                (lasting if lasts else while_fresh)[metric] += (pattern % tuple(numbers)).replace(
                    _SERIES, series
                )
        return cls(version, stale_at, dict(lasting), dict(while_fresh))

    def without(self, newer: "Lines") -> "Lines":
        """All but the samples that `newer` has too."""
        return replace(
            self,
            lasting=_without(self.lasting, newer.lasting),
            while_fresh=_without(self.while_fresh, newer.while_fresh),
        )


def as_columns(samples: Iterable[Sample]) -> list[Column]:
    return [(metric, (labels,), (value,)) for metric, labels, value in samples]


_encode = msgspec.json.Encoder(enc_hook=float).encode


@functools.lru_cache(4096)
def _pattern(metric: Metric, labels: tuple[tuple[str, ...], ...]) -> tuple[bytes, bool]:
    """A column's lines with `%b` for each value, and whether they stay when their series is stale."""
    lines = []
    for values in labels:
        pairs = dict(zip(metric.labels[1:], values, strict=True))
        rest = b"".join(b',%b="%b"' % (label.encode(), _escaped(text)) for label, text in pairs.items())
        lines.append(b'%b{series="%b"%b} %%b\n' % (metric.name.encode(), _SERIES, rest.replace(b"%", b"%%")))
    return b"".join(lines), pairs.get("window") == "all"


def _without(texts: Mapping[Metric, bytes], newer: Mapping[Metric, bytes]) -> dict[Metric, bytes]:
    left = dict(texts)
    for metric in texts.keys() & newer.keys():
        taken = tuple(line.rpartition(b" ")[0] for line in newer[metric].split(b"\n")[:-1])
        lines = texts[metric].split(b"\n")[:-1]
        left[metric] = b"".join(line + b"\n" for line in lines if not line.startswith(taken))
    return left


def _escaped(text: str) -> bytes:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").encode()
