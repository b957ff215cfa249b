"""A column of numbers, with whichever decimal mark, grouping and unit it was saved with."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from quantband.files.options import Notes, UnreadableFile
from quantband.formats.reasons import shown
from quantband.formats.timings import attempts, attempts_total
from quantband.spelling.durations import read_duration
from quantband.spelling.units import TIME_UNIT, time_unit
from quantband.stats.arrays import Floats

_MISSING = frozenset(
    {
        "",
        ".",
        "..",
        "-",
        "--",
        "–",
        "—",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        "nil",
        "\\n",
        "<na>",
        "nat",
        "#n/a",
        "#na",
    }
)
_UNIT = rf"%|{TIME_UNIT}|[kmg]i?b|b|[$€£¥]"
_CELL = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])? ?(?P<currency>[$€£¥])? ?(?P<late_sign>-)?"
    r"(?P<digits>[.,]?[0-9](?>(?:[0-9.,]|[ '’](?=[0-9]{3}))*))(?P<exponent>e[-+]?[0-9]{1,4})?"
    rf" ?(?P<unit>{_UNIT})?(?(open)\))"
)


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last are India's.
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{2,3}})*[{group} '’][0-9]{{3}}"
    return re.compile(rf"(?:{grouped}|[0-9]*)(?:[{decimal}][0-9]*)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_EVIDENCE = 5000


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or (cell[:1] == "-" and attempts(cell) == [])


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    found = _split(cell)
    if found and any(spelling.fullmatch(found["digits"]) for spelling in _SPELLINGS.values()):
        return True
    return not math.isnan(_timing(cell, ".")[0])


def _timing(cell: str, decimal: str) -> tuple[float, str]:
    """A list of nginx's attempts or a duration in several units, with its unit; or NaN."""
    if decimal == "," and "." in cell and _split(cell):
        return math.nan, ""
    if (total := attempts_total(cell)) is not None:
        return total, ""
    return (found.in_unit("s"), "s") if (found := read_duration(cell)) else (math.nan, "")


def _split(cell: str) -> re.Match[str] | None:
    if len(cell) > 400:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    # Spreadsheets protect a number from reformatting as ="12" or '12.
    return _CELL.fullmatch(cell.strip().lstrip("='").strip('"').lower())


@dataclass(slots=True)
class Numbers:
    """Reads one column, chunk by chunk. Its decimal mark is settled by the first chunk that has any."""

    _column: str
    _decimal: str | None
    _usual: str
    """The mark that goes with the file's delimiter, for when the numbers do not tell."""
    _notes: Notes

    def read(self, cells: Sequence[str]) -> Floats:
        """Return NaN or infinity for cells that hold no finite number. Raises UnreadableFile."""
        values, units = self.read_with_units(cells)
        if len(kinds := sorted(set(units or ()) - {""})) > 1:
            raise UnreadableFile(
                f"the column {shown(self._column)} mixes {kinds[0]} and {kinds[1]}; convert it to one unit"
            )
        return values

    def read_with_units(self, cells: Sequence[str]) -> tuple[Floats, list[str] | None]:
        """The numbers as they are written, and the unit of each, which may be empty; None if all are."""
        joined = "\n".join(cells)
        if self._decimal is None and ("." in joined or "," in joined):
            self._decimal = self._settle(cells)
        if joined.isascii() and "_" not in joined and not (self._decimal == "," and "." in joined):
            plain = [cell.replace(",", ".") for cell in cells] if self._decimal == "," else cells
            with suppress(ValueError):
                return np.fromiter(map(float, plain), np.float64, len(cells)), None
        read = list(map(self._read_one, cells))
        units = [unit for _, unit in read]
        return np.array([number for number, _ in read], dtype=np.float64), units if any(units) else None

    def _read_one(self, cell: str) -> tuple[float, str]:
        found, decimal = _split(cell), self._decimal or "."
        if not found or not _SPELLINGS[decimal].fullmatch(found["digits"]):
            return _timing(cell, decimal)
        number = float(found["digits"].translate(_PLAIN[decimal]) + (found["exponent"] or ""))
        negative = found["open"] or found["late_sign"] or (found["sign"] or "+") != "+"
        unit = found["currency"] or found["unit"] or ""
        return -number if negative else number, time_unit(unit) or unit

    def _settle(self, cells: Sequence[str]) -> str | None:
        spelled = (found["digits"] for found in map(_split, cells) if found)
        marked = list(islice((digits for digits in spelled if "." in digits or "," in digits), _EVIDENCE))
        fits = [[mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(d)] for d in marked]
        if votes := Counter(marks[0] for marks in fits if len(marks) == 1):
            return votes.most_common(1)[0][0]
        unclear = [digits for digits, marks in zip(marked, fits, strict=True) if marks]
        whole = [cell for cell in map(str.strip, cells) if cell.isdigit()]
        return self._judge(unclear, whole) if unclear else None

    def _judge(self, unclear: list[str], whole: list[str]) -> str:
        """Decide when every mark stands before exactly three digits, as in 1,234."""
        example = unclear[0]
        mark, other = (".", ",") if "." in example else (",", ".")
        # Whoever writes 87 for 87.000 does not write 1.230 for 1.23; and among many whole numbers in the
        # hundreds, a 1.234 is more likely their neighbour than a fraction.
        padded = bool(whole) and any(digits.endswith("0") for digits in unclear)
        grouped = padded or sum(len(digits) == 3 for digits in whole) > len(unclear)
        if mark == self._usual and not grouped:
            return mark
        if mark != self._usual and not grouped and (whole or mark == ","):
            raise UnreadableFile(
                f"in the column {shown(self._column)}, {example} could be {example.replace(',', '.')} or "
                f"{example.replace(mark, '')}; give the decimal mark with --decimal . or --decimal ,"
            )
        decimal, rejected = (other, mark) if grouped and mark != self._usual else (mark, other)
        self._notes.remark(
            f"decimal {self._column}",
            f"{example} in the column {shown(self._column)} "
            f"was read as {example.translate(_PLAIN[decimal])}; "
            f"if that is wrong, give --decimal {rejected}",
        )
        return decimal
