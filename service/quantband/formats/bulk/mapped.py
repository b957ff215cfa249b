"""Objects that a mapping reads, decoded by a type that is made for its paths."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import repeat
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import msgspec

from quantband.formats.batch import Batch
from quantband.formats.bulk.columns import decode_each, good_rows
from quantband.formats.bulk.shapes import KeyOf
from quantband.formats.mapping import Document, Paths
from quantband.formats.reasons import Unusable
from quantband.formats.source import Source
from quantband.series.observations import Observations

Route = tuple[str, ...]
"""The keys on the way to a value: a path as one key, or cut at every dot. Empty for no path."""
_NUMBER, _TEXT, _HINT = float | str | None, str | int | None, str | int | bool | None
_NUMBERS = 3
_SAMPLED_EVERY = 500


class _Rival:
    """The type of a key that a path would follow first. Nothing decodes to it, so its message is left."""


class _Layout(NamedTuple):
    decode: Callable[[bytes], Any]
    blank: Any
    """Stands for a message that does not fit."""
    numbers: Sequence[Callable[[Any], Any] | None]
    """Get the value, the time and the covariate, where the mapping has them."""
    texts: Callable[[Any], Any]
    """Gets the mapping's own mark, the metric, the labels, the sample rate and the hints."""


def read(payloads: Sequence[bytes], key_of: KeyOf, source: Source, batch: Batch) -> Observations | None:
    if not (paths := source.paths) or not (layout := _layout_for(paths, payloads, batch.limits.max_nesting)):
        return None

    def decode(first: int, some: Sequence[bytes]) -> list[Iterable[Any]]:
        items = decode_each(layout.decode, some, layout.blank)
        shapes = list(map(layout.texts, items))
        if not (paths.name or all(map(itemgetter(1), shapes))):
            shapes = [
                (*own, key_of(at)) if own[1] in (None, "") else own for at, own in enumerate(shapes, first)
            ]
        return [shapes, *(map(get, items) if get else repeat(None, len(items)) for get in layout.numbers)]

    return good_rows(payloads, key_of, source, batch, decode)


def _layout_for(paths: Paths, payloads: Sequence[bytes], max_nesting: int) -> _Layout | None:
    """As the first object lays the paths out. Messages with a hint that a sample lacks are left."""
    objects = [own for own in payloads[::_SAMPLED_EVERY] if own.startswith(b"{")]
    objects = objects or [next((own for own in payloads if own.startswith(b"{")), b"")]
    sample = decode_each(msgspec.json.decode, objects, dict[str, Any]())
    kinds: list[tuple[str | None, object]] = [
        (path, _NUMBER) for path in (paths.value, paths.time, paths.covariate)
    ]
    kinds += [(path, _TEXT) for path in (paths.series, *paths.labels.values())]
    kinds.append((paths.sample_rate, _NUMBER))
    documents = [Document(item, max_nesting) for item in sample]
    hints = [path for path in paths.hints if (path, _TEXT) not in kinds]
    present = [path for path in hints if _is_in(documents, path)]
    kinds += [(path, _HINT if path in present else None) for path in hints]
    # The general parser cuts no path at a dot that begins what is left of it.
    routes = tuple(
        (
            ()
            if path is None
            else (path,)
            if path in sample[0] or "" in path.split(".")
            else tuple(path.split(".")),
            kind,
        )
        for path, kind in kinds
    )
    return _layout(routes, repr((paths, present)))


def _is_in(sample: list[Document], path: str) -> bool:
    try:
        return any(item.at(path) is not None for item in sample)
    except Unusable:
        return True


@lru_cache(maxsize=256)
def _layout(routes: tuple[tuple[Route, object], ...], mark: str) -> _Layout | None:
    kinds: dict[Route, object] = {}
    for route, kind in routes:
        needs = [(route, kind)] if route else []
        for depth in range(len(route) - 1):
            needs.append((route[: depth + 1], dict))
            ends = range(depth + 2, len(route) + 1)
            needs += [((*route[:depth], ".".join(route[depth:end])), _Rival) for end in ends]
        if any(kinds.setdefault(own, needed) != needed for own, needed in needs):
            return None
    fields = {route: f"f{at}" for at, route in enumerate(kinds)}
    try:
        top, blank = _struct((), kinds, fields, mark)
    except ValueError:
        return None  # msgspec takes no key with a quote or a backslash
    getters = [
        ".".join(fields[own[: n + 1]] for n in range(len(own))) or "nothing" for own, kind in routes if kind
    ]
    decode = msgspec.json.Decoder(top).decode
    numbers = [None if path == "nothing" else attrgetter(path) for path in getters[:_NUMBERS]]
    return _Layout(decode, blank, numbers, attrgetter("mark", *getters[_NUMBERS:]))


def _struct(node: Route, kinds: dict[Route, object], fields: dict[Route, str], mark: str) -> tuple[Any, Any]:
    """The type of the object at a route, and one that has nothing."""
    members: list[Any] = []
    required: dict[str, None] = {}
    for route in (route for route in kinds if route[:-1] == node):
        kind, default = _struct(route, kinds, fields, mark) if kinds[route] is dict else (kinds[route], None)
        if "." in route[-1] and kind is not _Rival:
            # Without this key, the path could still lead through nested objects.
            default, required[fields[route]] = msgspec.NODEFAULT, None
        members.append((fields[route], kind, msgspec.field(name=route[-1], default=default)))
    shared = {"mark": mark, "nothing": None}
    made = msgspec.defstruct("Item", members, namespace=shared, frozen=True, kw_only=True, gc=False)
    return made, made(**required)
