"""JSON Lines and JSON arrays. Objects of a collector's format go to its parser; the rest are a table."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from typing import Any

import msgspec
import numpy as np

from quantband.files import messages
from quantband.files.cells import Chunk, Converter, Pairs
from quantband.files.columns import Columns, Sample, choose
from quantband.files.exports import unfolded
from quantband.files.options import Notes, ReadOptions, UnreadableFile
from quantband.files.summaries import check_table
from quantband.files.text import LONGEST_LINE, first_lines, numbered_lines
from quantband.formats.documents import parse_json
from quantband.formats.limits import Limits
from quantband.formats.mapping import Document
from quantband.formats.reasons import Reason, Unusable, shown
from quantband.formats.source import Format, detect_object
from quantband.formats.wrapped.strings import logged
from quantband.series.observations import Observations

_CHUNK_RECORDS, _SAMPLE_RECORDS, _MOST_PATHS = 5000, 1000, 500
_NESTING = Limits().max_nesting
_COMMENTS = ("#", "//", "```")
_NATIVE_KEYS = ("series", "timestamp", "covariate")

Record = tuple[int, dict[str, Any]]
"""An object, with its line or its place in an array."""


def resembles(text: str) -> bool:
    first = next(iter(first_lines(text, 50, _COMMENTS)), "")
    return (
        first.startswith(('{"', "{ ", "{'", "[{", "[ ", '"{\\"'))
        or first in ("{", "[", "[]", "{}")
        or _is_json(first)
    )


def read(text: Iterator[str], options: ReadOptions, stem: str, notes: Notes) -> Iterator[Observations]:
    """Read JSON from its blocks of text. Raises UnreadableFile."""
    place, chunks = _records(text, notes)
    table = _Table(options, stem, notes)
    decoder = messages.Messages(Format.AUTO, options, stem, notes)
    needs_series = None
    for chunk in chunks:
        named = not options.name and any(item.get("series") for _, item in chunk)
        if needs_series is None:
            needs_series = named
        elif named and not needs_series:
            notes.remark("series", f'the first {place}s have no "series", so they are a series of their own')
        for is_message, run in groupby(chunk, lambda record: _is_message(record[1], options)):
            numbers, objects = zip(*run, strict=True)
            if is_message:
                payloads = [_encoded(item if options.failed else _unmarked(item)) for item in objects]
                yield decoder.read(payloads, numbers, place, needs_series=needs_series)
            else:
                yield table.read(objects, numbers, place, needs_series=needs_series)


def _is_json(line: str) -> bool:
    try:
        return isinstance(parse_json(line.encode(), _NESTING), dict | list)
    except Unusable:
        return False


def _encoded(item: dict[str, Any]) -> bytes:
    try:
        return msgspec.json.encode(item)
    except UnicodeEncodeError:
        return json.dumps(item).encode()  # this escapes half a surrogate pair, which then costs only its item


def _unmarked(item: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in item.items() if key != "failed"}


def _is_message(item: dict[str, Any], options: ReadOptions) -> bool:
    if "values" in item:
        return options.value in (None, "value", "values")
    return not options.value and detect_object(item) not in (None, Format.NATIVE)


def _records(text: Iterator[str], notes: Notes) -> tuple[str, Iterator[list[Record]]]:
    """Return what the records' numbers count, and the records in chunks."""
    text = chain([first := next(text)], text)
    opening, *others = first_lines(first, 200, _COMMENTS) or [""]
    # One line that is cut short does not make a document of JSON Lines.
    if (
        opening[:1] == '"'
        or _is_json(opening.rstrip(","))
        or (opening[:1] == "{" and others and others[0][:1] == "{")
    ):
        blocks = (_chunked(_parsed(lines, notes), "line", notes) for lines in numbered_lines(text))
        return "line", chain.from_iterable(blocks)
    return "item", _chunked(enumerate(_items(_whole(text)), 1), "item", notes)


def _items(document: object) -> list[object]:
    return document if isinstance(document, list) else [document]


def _parsed(lines: list[tuple[int, str]], notes: Notes) -> Iterator[tuple[int, object]]:
    for number, line in lines:
        if (line := line.strip()) and not line.startswith(_COMMENTS):
            try:
                yield from (
                    (number, item) for item in _items(parse_json(line.rstrip(",").encode(), _NESTING))
                )
            except Unusable as problem:
                notes.skip(problem.reason, f"line {number}: {problem}")


def _whole(blocks: Iterator[str]) -> object:
    text = bytearray()
    for block in blocks:
        text += "\n".join(
            "" if line.lstrip().startswith(_COMMENTS) else line for line in block.split("\n")
        ).encode()
        if len(text) > LONGEST_LINE:
            raise UnreadableFile(
                f"it is one JSON document of over {LONGEST_LINE >> 20} MiB; "
                "make it JSON Lines with: jq -c '.[]'"
            )
    try:
        return parse_json(bytes(text), _NESTING)
    except Unusable as problem:
        raise UnreadableFile(f"{problem}; mend it, or if it is a table, give --format table") from None


def _objects(items: Iterable[tuple[int, object]], place: str, notes: Notes) -> Iterator[Record]:
    for number, item in items:
        try:
            item = _unwrapped(item)
        except Unusable as problem:
            notes.skip(problem.reason, f"{place} {number}: {problem}")
            continue
        if isinstance(item, dict):
            yield from ((number, record) for record in unfolded(item))
        elif isinstance(item, list):
            notes.skip(Reason.MALFORMED, f"{place} {number}: {shown(item)} is not an object or a number")
        else:
            yield number, {"value": item}


def _unwrapped(item: object, depth: int = 1) -> object:
    """The message that a shipper's record carries, if it has a known format. Other JSON is found by paths."""
    line = logged(item, depth, _NESTING)
    if not isinstance(line, dict) or (isinstance(item, dict) and detect_object(item)):
        return item
    inner = _unwrapped(line, depth + 1)
    # Any log may have a "value", and its record's time would be lost.
    is_message = (
        isinstance(inner, dict)
        and (kind := detect_object(inner))
        and (kind is not Format.NATIVE or "series" in inner)
    )
    return inner if is_message or isinstance(item, str) else item


def _chunked(items: Iterable[tuple[int, object]], place: str, notes: Notes) -> Iterator[list[Record]]:
    records = _objects(items, place, notes)
    while chunk := list(islice(records, _CHUNK_RECORDS)):
        yield chunk


@dataclass(slots=True)
class _Table:
    """Objects as rows, and the paths into them as columns, which the first objects settle."""

    _options: ReadOptions
    _stem: str
    _notes: Notes
    _settled: tuple[Columns, Converter] | None = None

    def read(
        self, objects: Sequence[dict[str, Any]], numbers: Sequence[int], place: str, *, needs_series: bool
    ) -> Observations:
        documents = [Document(item, _NESTING) for item in objects]
        columns, converter = self._settled = self._settled or self._settle(documents[:_SAMPLE_RECORDS])
        cells = {
            column: [_cell(own, columns.names[column]) for own in documents] for column in converter.used
        }
        labels = (
            [_labels(item.get("labels")) for item in objects]
            if columns.names[columns.value] == "value"
            else None
        )
        return converter.convert(Chunk(cells, np.array(numbers), place, labels, needs_series))

    def _settle(self, objects: Sequence[Document]) -> tuple[Columns, Converter]:
        paths = list(islice(dict.fromkeys(path for item in objects for path in item.paths()), _MOST_PATHS))
        native = "value" in paths
        if native:
            paths += [key for key in _NATIVE_KEYS if key not in paths]  # they may first turn up later
        sample = Sample(paths, [[_cell(own, path) for own in objects] for path in paths])
        check_table(sample, self._notes)
        columns = choose(sample, self._options, self._notes)
        if self._options.failed == "auto":
            # A log may have these only on the requests that failed.
            presumed = [name for name in ("error", "failed")[: 1 + native] if name not in paths]
            cells = [[_cell(own, name) for own in objects] for name in presumed]
            sample = Sample([*paths, *presumed], [*sample.cells, *cells])
            columns = replace(columns, names=sample.names, presumed=range(len(paths), len(sample.names)))
        if native and columns.covariate is None:
            columns = replace(columns, covariate=paths.index("covariate"))
        if native and columns.time is None and not self._options.time:
            columns = replace(columns, time=paths.index("timestamp"))
        if (
            native
            and not (self._options.series or self._options.name)
            and any(item.at("series") is not None for item in objects)
        ):
            columns = replace(columns, series=paths.index("series"))
        if native and "unit" in paths and paths[columns.value] == "value":
            columns = replace(columns, unit=paths.index("unit"))
        return columns, Converter(sample, columns, self._options, self._stem, ".", self._notes)


def _cell(item: Document, path: str) -> str:
    try:
        return _text(item.at(path))
    except Unusable as problem:
        return problem.detail  # no number, so its row is reported with it


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def _labels(raw: object) -> Pairs:
    return tuple((label, _text(value)) for label, value in raw.items()) if isinstance(raw, dict) else ()
