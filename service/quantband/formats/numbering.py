"""The numbers by which rows refer to their series while they are decoded."""

from collections import defaultdict
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from quantband.formats.decoded import NO_UNITS, GivenUnits
from quantband.formats.naming import Attribution
from quantband.series.observations import Observations, Outcome

NO_SERIES = -1

_DETAILS = np.dtype([("outcome", np.uint8), ("weight", np.float64), ("has_unit", np.bool_), ("pair", object)])


class Numbering:
    """Calls to the decoder for one topic may share one, and then meet each series once between them.

    Not thread-safe. It only grows, so it should last no longer than a batch.
    """

    def __init__(self) -> None:
        self.indexes: dict[Attribution, int] = defaultdict(count().__next__, {"": NO_SERIES})
        """A series has a number for each unit and outcome. So a unit counts only if its row does, and the
        fast paths, which remember these and a weight for each shape, need no rules for any of them."""
        self.tables: dict[str, Any] = {}
        """The shapes that each scanner has met."""
        self._keys: list[Any] = []
        self._names: list[str] = []
        self._are_names = True
        self._details = np.empty(0, _DETAILS)

    def keys(self) -> list[Attribution]:
        """What each number stands for."""
        new: list[Any] = list(islice(reversed(self.indexes), len(self.indexes) - 1 - len(self._keys)))[::-1]
        self._are_names &= tuple not in set(map(type, new))
        self._keys += new
        self._names += new if self._are_names else [in_full(key)[0] for key in new]
        return self._keys

    def named(self, rows: Observations) -> tuple[Observations, GivenUnits]:
        """The rows with what their numbers stand for, not yet `tidied`.

        A series has the unit of the last of its rows that has any.
        """
        keys, rows = self.keys(), replace(rows, names=self._names)
        if self._are_names:
            return rows, NO_UNITS
        if new := list(map(in_full, keys[len(self._details) :])):
            more = [(outcome, weight, bool(unit), (name, unit)) for name, unit, outcome, weight in new]
            self._details = np.append(self._details, np.array(more, _DETAILS))
        told, weights, has_unit = (
            self._details[own][rows.series] for own in ("outcome", "weight", "has_unit")
        )
        if weights.max(initial=1) > 1:
            rows = replace(rows, weights=weights if rows.weights is None else weights * rows.weights)
        rows = replace(rows, outcomes=told if told.any() else None)
        if not has_unit.any():
            return rows, NO_UNITS
        series, pairs, last = rows.series[has_unit], self._details["pair"], np.full(len(keys), -1)
        np.maximum.at(last, series, np.arange(len(series)))
        units = dict(pairs[series[np.sort(last[last >= 0])]].tolist())
        return replace(rows, units=units), GivenUnits(rows.messages[has_unit], pairs[series])


def in_full(key: Attribution) -> tuple[str, str | None, Outcome, float]:
    return (key, None, Outcome.UNKNOWN, 1.0) if isinstance(key, str) else key
