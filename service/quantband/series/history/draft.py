"""A history as one fold changes it."""

from collections.abc import Iterator
from typing import Protocol

from quantband.series.tiers import OWN, WIDTHS, down
from quantband.series.windows import WindowCurve


class HistoryReader(Protocol):
    """Reads one series' history. A window's place is its start, or that of its hour or day."""

    def within(self, tier: int, start: float, end: float) -> dict[float, bytes]:
        """The windows whose places are in [start, end)."""

    def beside(self, tier: int, start: float, end: float) -> dict[float, bytes]:
        """The last window before those, and the first after them."""


class _Nothing:
    def within(self, tier: int, start: float, end: float) -> dict[float, bytes]:
        return {}

    beside = within


NOTHING: HistoryReader = _Nothing()
"""The history of a series that has never had a window to keep."""


def place_of(tier: int, start: float) -> float:
    return start if tier == OWN else down(start, WIDTHS[tier])


class Draft:
    """The stored windows, under those that are yet to be written."""

    def __init__(self, stored: HistoryReader) -> None:
        self._stored = stored
        self._changed: list[dict[float, bytes]] = [{} for _ in WIDTHS]

    def put(self, tier: int, window: WindowCurve) -> None:
        self._changed[tier][place_of(tier, window.start)] = window.to_compact()

    def within(self, tier: int, start: float, end: float) -> dict[float, bytes]:
        changed = {place: data for place, data in self._changed[tier].items() if start <= place < end}
        return self._stored.within(tier, start, end) | changed

    def around(self, tier: int, start: float, end: float) -> dict[float, bytes]:
        """`within`, and at least the nearest window on each side."""
        return (
            self._stored.beside(tier, start, end)
            | self._stored.within(tier, start, end)
            | self._changed[tier]
        )

    def changes(self) -> Iterator[tuple[int, float, bytes]]:
        """The tier, the place and the bytes of each window to write."""
        for tier, changed in enumerate(self._changed):
            for place, data in changed.items():
                yield tier, place, data
