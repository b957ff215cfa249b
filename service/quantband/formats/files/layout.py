"""A delimited file's shape, from its first lines: the delimiter, the header, and where the data starts."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from quantband.formats.files.columns import Sample, is_usual
from quantband.formats.files.dates import is_date
from quantband.formats.files.numbers import is_missing, is_number
from quantband.formats.files.options import ReadOptions, UnreadableFile

ONE_COLUMN = "\x1f"
"""A delimiter that no text has."""

# In order of preference. Commas come late, since they turn up in the cells of the other kinds.
_DELIMITERS = (ONE_COLUMN, "\t", ";", "|", ",", " ")
_SAMPLE_ROWS, _SCORED_ROWS, _PREAMBLE_ROWS = 1000, 120, 50
_SEP_LINE = re.compile(r'\A"?sep=(.)"?.*', re.IGNORECASE)
_JMETER = ("timeStamp", "elapsed", "label")

Row = list[str]


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: str
    skip: int
    """The rows before the data, as the CSV reader counts them."""
    sample: Sample


def split(text: str, delimiter: str, most: int) -> list[Row]:
    """The first rows, with the blank ones."""
    rows: list[Row] = []
    with suppress(csv.Error):  # the reader proper will come to it, and say where
        rows.extend(islice(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), most))
    return rows


def is_blank(row: Row) -> bool:
    """Whether a row is empty, a comment, or the fence of a code block."""
    return not "".join(row).strip() or row[0].startswith(("# ", "```")) or row[0] == "#"


def find_layout(text: str, options: ReadOptions) -> Layout:
    """Raises UnreadableFile."""
    declared = _SEP_LINE.match(text)
    delimiter = options.delimiter or (
        declared[1] if declared and declared[1] != '"' else _delimiter(text, options)
    )
    rows = split(text, delimiter, _SAMPLE_ROWS)
    if declared:
        rows[0] = []
    header, skip = _header(rows)
    data = [row for row in rows[skip:] if not is_blank(row)]
    if not data:
        raise UnreadableFile("it has no rows of data")
    names = [cell.strip().removeprefix("#").strip() for cell in header]
    width = max(len(names), Counter(map(len, data)).most_common(1)[0][0]) if not names else len(names)
    if not names and width > 7 and all(row[7:8] in (["true"], ["false"]) for row in data[:5]):
        names = list(_JMETER)  # which for years wrote no header unless asked
    names += [""] * (width - len(names))
    cells = [[row[column] for row in data if column < len(row)] for column in range(width)]
    return Layout(delimiter, skip, Sample(names, cells))


def _delimiter(text: str, options: ReadOptions) -> str:
    """The one that yields the most numbers and dates, in rows no wider than their header."""
    scores = {}
    for delimiter in _DELIMITERS:
        if delimiter == ONE_COLUMN or delimiter in text[:100_000]:
            rows = split(text, delimiter, _SCORED_ROWS)
            header, skip = _header(rows)
            fitting = [row for row in rows[skip:] if not header or not "".join(row[len(header) :]).strip()]
            scores[delimiter] = sum(len(_typed(row)) for row in fitting if not is_blank(row))
    best = max(scores, key=scores.__getitem__)
    if best in (",", " ") and scores[ONE_COLUMN]:
        return _comma_or_one_column(text, best, options)
    return best if scores[best] or len(scores) == 1 else list(scores)[1]


def _comma_or_one_column(text: str, delimiter: str, options: ReadOptions) -> str:
    """Lines such as `12,5` are one number or two."""
    rows = split(text, delimiter, _SAMPLE_ROWS)
    header, skip = _header(rows)
    lines = [delimiter.join(row) for row in rows[skip:] if not is_blank(row)]
    if header or sum(map(is_number, lines)) < 0.9 * len(lines):
        return delimiter
    if options.decimal == "," or sum(delimiter not in line for line in lines) > 0.02 * len(lines):
        return ONE_COLUMN
    if options.value or options.decimal or re.match("[0-9]{10}", lines[0]):
        return delimiter
    raise UnreadableFile(
        f"{lines[0]!r} could be one number or two columns; "
        "give --delimiter none, or choose a column with --value 2"
    )


def _typed(row: Row) -> frozenset[int]:
    return frozenset(column for column, cell in enumerate(row[:200]) if is_number(cell) or is_date(cell))


def _header(rows: list[Row]) -> tuple[Row, int]:
    """Return the header, which is empty if there is none, and the index of the first row of data."""
    typed = [frozenset() if is_blank(row) else _typed(row) for row in rows[:_SCORED_ROWS]]
    # The later rows have more say, as details of the export may come first.
    shapes = Counter(shape for shape in reversed(typed) if shape)
    usual = shapes.most_common(1)[0][0] if shapes else None
    start = typed.index(usual) if usual else len(typed)
    candidates = [
        (sum(map(is_usual, row[:200])), sum(bool(cell.strip()) for cell in row), index)
        for index, row in enumerate(rows[:_PREAMBLE_ROWS])
        if not typed[index] and not all(map(is_missing, row)) and not row[0].startswith("```")
    ]
    # A row such as `Rows,100` looks like data, so a header with the usual names may come a little after one.
    above = [found for found in candidates if found[2] < start]
    below = [
        found
        for found in candidates
        if start < found[2] < start + 10 and found[0] and not is_blank(rows[found[2]])
    ]
    if below and max(below)[:2] > max(above, default=(0, 0))[:2] and any(typed[max(below)[2] :]):
        return rows[max(below)[2]], max(below)[2] + 1
    width = len(rows[start]) if usual else 0
    # A title is narrower than the table, and a comment is a header only if it has the usual names.
    above = [
        found
        for found in above
        if found[0] or (not is_blank(rows[found[2]]) and (found[1] > 1 or width <= 2))
    ]
    if not above:
        return [], next((index for index, row in enumerate(rows[:start]) if typed[index] or _gap(row)), start)
    index = max(
        above, key=lambda found: (found[0] > 0, found[1], found[0], found[2] if width == 1 else -found[2])
    )[2]
    return rows[index], index + 1


def _gap(row: Row) -> bool:
    return not is_blank(row) and all(map(is_missing, row))
