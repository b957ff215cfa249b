"""The evidence that steady traffic has stopped, or collapsed.

Traffic may fall at any moment to its *floor*, the share of the usual that the rule's tolerance leaves, as on
a quiet night. A window's count is taken as negative binomial, with the spread that the series has shown. A
stop is a gap that is too long even for the floor. A collapse is a CUSUM of log likelihood ratios, for a third
of the floor against all of it.

Windows only teach the rule and end its alerts. It fires on a `Quiet` alone, so never on what nobody listened
to: a gap in a backfill, or in our own service.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from quantband.alerts.detector import Detector
from quantband.alerts.memory import GONE_AFTER, Quiet, RuleMemory, Wake
from quantband.alerts.rules import DAY, SilenceRule
from quantband.alerts.verdict import Expectation, Finding, Verdict
from quantband.series.report import iso_time
from quantband.series.state import Look
from quantband.series.windows import WindowCurve
from quantband.spelling.durations import format_duration
from quantband.stats.arrays import SMALLEST_P_VALUE

SHORTEST_BREAK = 4.0
"""The seconds of a break in listening that cannot be told from a busy process."""
_STEADY_WINDOWS, _RECENT_WINDOWS, _SPREAD_WINDOWS = 10, 12, 24
_SHORTEST_GAP = 1.5
"""In windows. Their counts say nothing of the gaps inside them."""
_COLLAPSED = 1 / 3
_HABIT, _MOST_PAUSES, _SAME_TIME = 3, 24, 3600.0
"""So many pauses in a day are a habit, and so is one within so many seconds of this time on another day."""


def grace(width: float) -> float:
    """The seconds that are left for values on their way. A shorter break in listening fires nothing."""
    return max(width / 2, SHORTEST_BREAK)


class Lull(NamedTuple):
    """The time for which the CUSUM has been above zero."""

    began: float
    evidence: float = 0.0
    values: int = 0
    trickles: int = 0
    """Its windows that have values, but too few."""


class SilenceMemory(RuleMemory):
    recent: tuple[int, ...] = ()
    """The counts of the last windows, which end at `end`."""
    end: float = -math.inf
    width: float = 0.0
    steady: int = 0
    """The windows with traffic, less those of the pauses between them."""
    usual: float = 0.0
    """The lower quartile of `recent`, which a burst does not raise. It stands still during a lull."""
    spread: float = 0.0
    """The mean of 2(x − y)² / (x + y)² over neighbouring windows, beyond what Poisson counts have."""
    lull: Lull | None = None
    pauses: tuple[tuple[float, float], ...] = ()
    """The start and the length of the last week's gaps and collapses."""
    not_before: float = -math.inf
    patience: float = math.inf
    """The seconds without a value that make a stop. Most folds close no window, and only copy it."""


class SilenceDetector(Detector[SilenceRule, SilenceMemory]):
    def judge(self, window: WindowCurve) -> None:
        """A window that is still open has no count to test."""

    def is_calm(self, look: Look) -> bool:
        return True

    def save(self) -> None:
        pass

    def take(self, window: WindowCurve) -> Verdict | None:
        own, count = self.memory, round(window.requests)
        if window.end - window.start != own.width:
            self.gone()
            own.width, own.end, own.recent = window.end - window.start, window.start, ()
        follows_on = window.start <= own.end
        self._skip_to(window.start)
        ratio = self._log_ratio(count)
        self._add_to_lull(window.start, window.end, ratio, count)
        if not self._has_collapsed():
            self._learn(count)
        own.end, own.steady = window.end, min(own.steady + 1, round(DAY / own.width) + _STEADY_WINDOWS)
        own.patience = self._patience()
        if not own.alert:
            return None
        finding = partial(self._finding, count, count, 0.0, f"Traffic is back: {self._beside_usual(count)}")
        is_calm = follows_on and count >= 0.75 * self._floor
        return Verdict(False, window.start, is_calm, -ratio, 0, 0.0, 1.0, self._expectation, finding)

    def wake(self) -> Wake | None:
        own = self.memory
        if own.steady < _STEADY_WINDOWS or not own.usual or (own.alert and own.alert.state == "firing"):
            return None
        return Wake(-math.inf if self._has_collapsed() else own.patience, own.not_before)

    def hear(self, quiet: Quiet) -> tuple[float, Verdict] | None:
        own = self.memory
        self._skip_to(quiet.open_from)
        own.patience = self._patience()
        if own.lull and own.lull.began < quiet.since:
            own.lull = None
        if not (wake := self.wake()):
            return None
        if own.lull and self._has_collapsed():
            (began, evidence, count, _), at = own.lull, own.end
            rate = count * own.width / (own.end - began)
            note = f"Traffic collapsed at {iso_time(began)}: {self._beside_usual(rate)}"
        else:
            began, count, rate, at = quiet.newest, 0, 0.0, max(quiet.newest, quiet.since) + wake.patience
            evidence = (wake.patience - grace(own.width)) / own.width * self._log_ratio(0, share=0.0)
            first_missed = round(began + own.width / own.usual)
            note = f"Traffic stopped at {iso_time(first_missed)}: {self._beside_usual(0)}"
        at = max(at, began + self._excused(began), began + self.rule.hold if own.alert else at)
        own.not_before = max(at, began + self.rule.hold) if at <= quiet.until else at
        if at > quiet.until:
            return None
        finding = self._finding(rate, count, evidence, note)
        return at, Verdict(
            True, began, 0, 0, 0, evidence, finding.p_value, self._expectation, lambda: finding
        )

    def cleared(self) -> None:
        self._end_lull(self.memory.end)

    def adapt(self, fired_for: float) -> bool:
        if fired_for >= GONE_AFTER:
            self.gone()
        return fired_for >= GONE_AFTER

    def gone(self) -> None:
        self._end_lull(self.memory.end)
        self.memory.steady, self.memory.recent = 0, self.memory.recent[-1:]

    @property
    def _floor(self) -> float:
        """With a tolerance of 100%, only what would be a stop at a hundredth of the usual counts."""
        return self.memory.usual * max(1 - self.rule.tolerance, 0.01)

    @property
    def _threshold(self) -> float:
        return -math.log(self.rule.error_rate(self.memory.width, 2, self.stored_series))

    def _log_ratio(self, count: int, share: float = _COLLAPSED) -> float:
        """Of one window, for a `share` of the floor against all of it."""
        # Two gamma variables of shape k have a spread of 2 / (2k + 1).
        shape, floor = max(1 / max(self.memory.spread, 1e-6) - 0.5, 0.05), self._floor
        fall = math.log((shape + floor) / (shape + share * floor))
        return shape * fall + (count * (fall + math.log(share)) if count else 0.0)

    def _patience(self) -> float:
        windows = self._threshold / self._log_ratio(0, share=0.0) if self._floor else math.inf
        return max(windows, _SHORTEST_GAP) * self.memory.width + grace(self.memory.width)

    def _has_collapsed(self) -> bool:
        """One window is too few, as a sender may be late with it."""
        lull = self.memory.lull
        return bool(
            lull and self.rule.tolerance < 1 and lull.trickles > 1 and lull.evidence >= self._threshold
        )

    def _skip_to(self, start: float) -> None:
        """Take the empty windows before `start`."""
        own = self.memory
        if not own.width or (empty := round(max(start - own.end, 0) / own.width)) < 1:
            return
        is_pause = (empty + 1) * own.width >= own.patience
        self._add_to_lull(own.end, start, empty * self._log_ratio(0), 0)
        if is_pause:
            self._note_pause(own.lull.began if own.lull else own.end, start)
        if is_pause and not own.alert:
            own.steady = max(own.steady - empty, 0)
            own.recent, own.lull = own.recent if own.steady else (), own.lull if own.steady else None
        for _ in range(0 if own.alert or not own.recent else 1 if is_pause else min(empty, _RECENT_WINDOWS)):
            self._learn(0)
        own.end = start

    def _add_to_lull(self, start: float, end: float, ratio: float, count: int) -> None:
        own = self.memory
        began, evidence, values, trickles = own.lull or Lull(start)
        if evidence + ratio <= 0:
            self._end_lull(start)
        elif end - began >= GONE_AFTER and not own.alert:
            self.gone()
        else:
            evidence = min(evidence + ratio, 2 * self._threshold)
            own.lull = Lull(began, evidence, values + count, trickles + (count > 0 and ratio > 0))

    def _end_lull(self, end: float) -> None:
        own = self.memory
        if own.lull and self._has_collapsed():
            self._note_pause(own.lull.began, end)
        own.lull, own.not_before = None, -math.inf

    def _learn(self, count: int) -> None:
        """The first window and the newest may be cut short, and so add nothing to the spread."""
        own, recent = self.memory, self.memory.recent
        if len(recent) > 2 and (both := recent[-1] + recent[-2]):
            spread = 2 * ((recent[-1] - recent[-2]) ** 2 - both) / both**2
            own.spread += (spread - own.spread) / min(max(own.steady - 2, 1), _SPREAD_WINDOWS)
        own.recent = recent = (*recent[1 - _RECENT_WINDOWS :], count)
        if not (own.lull or own.alert):
            own.usual = sorted(recent)[len(recent) // 4]

    def _note_pause(self, start: float, end: float) -> None:
        kept = [own for own in self.memory.pauses if start - 8 * DAY < own[0] < start]
        longest = sorted(kept, key=lambda own: -own[1])[: _MOST_PAUSES - 1]
        self.memory.pauses = (*longest, (start, end - start))

    def _excused(self, began: float) -> float:
        """For how long a pause that begins at some time is no news: twice as long as the series' habit."""
        ages = [(began - start, length) for start, length in self.memory.pauses if start < began]
        today = sorted((length for age, length in ages if age < DAY), reverse=True)
        daily = [
            length for age, length in ages if age > DAY / 2 and (age + _SAME_TIME) % DAY <= 2 * _SAME_TIME
        ]
        habit = max([*today[_HABIT - 1 : _HABIT], *daily], default=-self.memory.width)
        return 2 * (habit + self.memory.width)

    def _beside_usual(self, rate: float) -> str:
        found, width = f"{round(rate, 1):,g}" if rate else "no", format_duration(self.memory.width)
        return f"{found} requests in {width}, where at least {self.memory.usual:,.0f} were usual."

    def _finding(self, rate: float, count: int, evidence: float, note: str) -> Finding:
        p_value = max(math.exp(-evidence), SMALLEST_P_VALUE)
        return Finding(
            None, float(rate), None, None, float(self.memory.usual), evidence, p_value, count, note
        )

    def _expectation(self) -> Expectation:
        return Expectation((None,), *np.array([[self.memory.usual], [self._floor], [math.inf]]))
