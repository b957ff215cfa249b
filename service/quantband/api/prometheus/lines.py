"""One series' gauges as Prometheus' text."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec

from quantband.api.prometheus.metric_names import Metric

Sample = tuple[Metric, tuple[str, ...], float]
"""A gauge, the values of its labels after `series`, and its value."""

_SERIES, _BREAK = b"\xff", b"\xfe"
"""In a pattern, stand for the series' name and for the end of a gauge's lines. No UTF-8 has them."""


@dataclass(frozen=True, slots=True, eq=False)
class Form:
    """Samples without their values. Series that share the same object share the work on their text."""

    keys: Sequence[tuple[Metric, tuple[str, ...]]]


Gauges = tuple[Form, Sequence[float]]
"""When a series is stale, only those with the label `window="all"` stay."""


@dataclass(frozen=True, slots=True)
class Lines:
    """By metric."""

    version: bytes
    stale_at: float = 0.0
    lasting: Mapping[Metric, bytes] = field(default_factory=dict)
    while_fresh: Mapping[Metric, bytes] = field(default_factory=dict)
    unreadable: bool = False

    @classmethod
    def of(cls, name: str, gauges: Iterable[Gauges], version: bytes, stale_at: float) -> "Lines":
        """A value that is not finite has no line."""
        forms, values = zip(*gauges, strict=True)
        # JSON spells a number as Prometheus does, and at a tenth of the cost of `repr`.
        text = _encode(list(chain(*values)))[1:-1]
        pattern, chosen, lasting, while_fresh = _layout(forms, text.translate(None, b"0123456789.+-e"))
        texts = iter((pattern % chosen(text.split(b","))).replace(_SERIES, _escaped(name)).split(_BREAK))
        return cls(
            version,
            stale_at,
            dict(zip(lasting, texts, strict=False)),
            dict(zip(while_fresh, texts, strict=False)),
        )

    def without(self, newer: "Lines") -> "Lines":
        """All but the samples that `newer` has too."""
        return replace(
            self,
            lasting=_without(self.lasting, newer.lasting),
            while_fresh=_without(self.while_fresh, newer.while_fresh),
        )


def as_gauges(samples: Sequence[Sample]) -> Gauges:
    return _form(tuple([own[:2] for own in samples])), [own[2] for own in samples]


_form = functools.lru_cache(4096)(Form)
_encode = msgspec.json.Encoder(enc_hook=float).encode


class _Layout(NamedTuple):
    pattern: bytes
    """The lines with `%b` for each value: those of the `lasting` gauges, and then the others'."""
    chosen: Callable[[list[bytes]], Any]
    """Picks the values for it."""
    lasting: list[Metric]
    while_fresh: list[Metric]


@functools.lru_cache(1024)
def _layout(forms: tuple[Form, ...], nulls: bytes) -> _Layout:
    """`nulls` is the list of their values with each finite one left blank."""
    missing = nulls.split(b",")
    lasting, while_fresh = (defaultdict[Metric, dict[int, bytes]](dict) for _ in range(2))
    for at, (metric, labels) in enumerate(chain(*(form.keys for form in forms))):
        if not missing[at]:
            line, lasts = _line(metric, labels)
            (lasting if lasts else while_fresh)[metric][at] = line
    texts = [*lasting.values(), *while_fresh.values()]
    pattern = _BREAK.join(b"".join(lines.values()) for lines in texts)
    chosen = itemgetter(*chain(*texts)) if texts else lambda numbers: ()
    return _Layout(pattern, chosen, list(lasting), list(while_fresh))


@functools.lru_cache(4096)
def _line(metric: Metric, labels: tuple[str, ...]) -> tuple[bytes, bool]:
    """Its pattern, and whether it stays when its series is stale."""
    pairs = dict(zip(metric.labels[1:], labels, strict=True))
    rest = b"".join(b',%b="%b"' % (label.encode(), _escaped(text)) for label, text in pairs.items())
    line = b'%b{series="%b"%b} %%b\n' % (metric.name.encode(), _SERIES, rest.replace(b"%", b"%%"))
    return line, pairs.get("window") == "all"


def _without(texts: Mapping[Metric, bytes], newer: Mapping[Metric, bytes]) -> dict[Metric, bytes]:
    left = dict(texts)
    for metric in texts.keys() & newer.keys():
        taken = tuple(line.rpartition(b" ")[0] for line in newer[metric].split(b"\n")[:-1])
        lines = texts[metric].split(b"\n")[:-1]
        left[metric] = b"".join(line + b"\n" for line in lines if not line.startswith(taken))
    return left


def _escaped(text: str) -> bytes:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").encode()
