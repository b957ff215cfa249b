"""A baseline rule's evidence: it has each window scanned, and learns from it."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from quantband.alerts.baseline import scan as rows
from quantband.alerts.baseline.following import Tables, follow
from quantband.alerts.baseline.format_2 import OldPast, upgraded
from quantband.alerts.baseline.past import SETTLES_AT, Past, PastRecord, reference, shifted, typical
from quantband.alerts.baseline.reading import CEILING, COUNT, SIGN, START, VALUE
from quantband.alerts.baseline.scores import TINY
from quantband.alerts.baseline.tuning import TUNING, for_kernels
from quantband.alerts.detector import Detector
from quantband.alerts.memory import RuleMemory
from quantband.alerts.rules import DAY, MOST_ERROR_RATE, SIGNS, BaselineRule
from quantband.alerts.verdict import Expectation, Finding, Verdict, finding_in
from quantband.series.report import iso_time
from quantband.series.state import Look
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import SMALLEST_P_VALUE, Floats
from quantband.stats.codec import pack, unpack

_AT_ONCE = 64
"""The looks that are got ready for one call. Those after a breach are got ready again."""


class Shift(msgspec.Struct, frozen=True):
    """A change that fired for so long that it was taken as the new normal."""

    since: float
    finding: Finding


class BaselineMemory(RuleMemory):
    healthy: bytes = b""
    incident: bytes = b""
    """Tables of windows: a row has the start, the count and the estimate at each level."""
    learnt: PastRecord | None = None
    past: OldPast | None = None
    shift: Shift | None = None


class Scanned(NamedTuple):
    """What `follow` returns."""

    taken: int
    tables: Tables
    recent: Floats
    found: Floats


@lru_cache(maxsize=256)
def _arrays(levels: tuple[float, ...], signs: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The levels and the lanes."""
    lanes = [(at, level, sign) for sign in signs for at, level in enumerate(levels)]
    return np.array(levels), np.array(lanes, np.float64)


class BaselineDetector(Detector[BaselineRule, BaselineMemory]):
    tuning = TUNING

    def __init__(self, rule: BaselineRule, memory: BaselineMemory, stored_series: int) -> None:
        super().__init__(rule, memory, stored_series)
        self._signs, width = SIGNS[rule.direction], VALUE + len(rule.levels)
        self._levels, self._lanes = _arrays(rule.levels, self._signs)
        self._healthy, self._incident = unpack(memory.healthy, -1, width), unpack(memory.incident, -1, width)
        if memory.past and len(self._healthy):
            centres = np.outer(memory.past.signs, typical(self._healthy)).ravel()
            settles_at = memory.shift.since + rule.adapt_after + DAY if memory.shift else -math.inf
            memory.learnt = upgraded(memory.past, centres, settles_at)
        if memory.learnt and memory.learnt.signs == self._signs:
            self._past = Past.from_record(memory.learnt, len(self._lanes), self.tuning)
        else:
            self._past, memory.shift = Past.blank(len(self._lanes), self.tuning), None
        self._drifted_from: Floats | None = None
        """What earlier days had at each level, if the last verdict was against those."""

    def is_calm(self, look: Look) -> bool:
        return self._follow([look], while_calm=True).taken > 0

    def take_calm(self, looks: Sequence[Look], first: int) -> int:
        if self.rule.days or self.memory.shift:
            return super().take_calm(looks, first)
        past, scanned = self._past, self._follow(looks[first : first + _AT_ONCE], while_calm=True)
        past.recent, self._healthy, past.hours, past.records = scanned.tables
        return scanned.taken

    def is_decisive(self, window: WindowCurve, verdict: Verdict) -> bool:
        """Whether an open window is as good as whole, or its own band lies beyond the tolerance.

        One busy spell of a queue can be much of a part of a window. A baseline knows only whole windows, in
        which such a spell is diluted, while the band knows that it is one piece of evidence.
        """
        if self._is_whole(window):
            return True
        finding, bands = verdict.finding(), window.curve.at(self.rule.levels).bands()
        above, below = (
            bands.lower[verdict.worst] - finding.expected,
            finding.expected - bands.upper[verdict.worst],
        )
        return bool(
            (above if finding.estimate > finding.expected else below) > self.rule.slack(finding.expected)
        )

    def judge(self, window: WindowCurve) -> Verdict | None:
        return self._verdict(window, self._follow([Look(window.end, window)], while_calm=False))

    def take(self, window: WindowCurve) -> Verdict | None:
        past, alert = self._past, self.memory.alert
        scanned = self._follow([Look(window.end, window, True)], while_calm=False)
        verdict = self._verdict(window, scanned) if alert or scanned.found[rows.BREACH].any() else None
        past.recent, healthy, past.hours, past.records = scanned.tables
        if not alert:
            self._remember(self._healthy, healthy[-1:])
        elif not (verdict and verdict.calm):
            self._incident = np.concatenate([self._incident, healthy[-1:]])[-self.tuning.lasting :]
        if not (alert or verdict):
            self._review_shift(window.start)
        return verdict

    def alerted(self, verdict: Verdict) -> None:
        """Windows in violation leave the baseline, and so does the one before, where it may have begun."""
        kept = int(np.searchsorted(self._healthy[:, START], verdict.began))
        self._incident = self._healthy[kept:][-self.tuning.lasting :]
        self._healthy = self._healthy[: kept - (kept > self.rule.min_windows)]
        if self._drifted_from is not None:
            # The last hours have crept up too, so the alert is judged against the earlier days.
            self._healthy = shifted(self._healthy, typical(self._healthy), self._drifted_from)

    def cleared(self) -> None:
        self._past.recent, self._incident = self._past.recent[:0], self._incident[:0]

    def adapt(self, fired_for: float) -> bool:
        alert, incident = self.memory.alert, self._incident
        if alert is None or fired_for < self.rule.adapt_after or not len(incident):
            return False
        if not len(normal := self._baseline(incident[-1, START])[0]):
            return False
        moved = shifted(self._healthy, typical(normal), typical(incident))
        self._remember(moved[moved[:, START] < incident[0, START]], incident)
        self.memory.shift, self._past.marks[SETTLES_AT] = (
            Shift(alert.began, alert.finding),
            incident.item(-1, START) + DAY,
        )
        self.cleared()
        return True

    def details(self) -> Mapping[str, object]:
        if (shift := self.memory.shift) is None:
            return {}
        level, before, after = shift.finding.level, shift.finding.expected, shift.finding.estimate
        return {
            "new_normal": {"since": iso_time(shift.since), "level": level, "before": before, "after": after}
        }

    def save(self) -> None:
        self.memory.healthy, self.memory.incident = pack(self._healthy), pack(self._incident)
        self.memory.learnt, self.memory.past = self._past.to_record(self._signs, self.tuning), None

    def _is_whole(self, window: WindowCurve) -> bool:
        return any(window.curve.count >= self.tuning.whole * self._healthy[-1:, COUNT])

    def _effects(self, window: WindowCurve, is_closed: bool) -> Floats:
        effects = window.curve.dependence.at(self._levels, window.curve.count, window.curve.autocorrelation)
        # The scatter of whole windows is no guard for a part of one, so its design effects count in full.
        return effects if is_closed or self._is_whole(window) else 2 * effects

    def _baseline(self, start: float) -> tuple[Floats, int]:
        rule = self.rule
        return reference(self._healthy, start, rule.days, rule.around) if rule.days else (self._healthy, 0)

    def _remember(self, healthy: Floats, more: Floats) -> None:
        """Keep the windows that the rule can still use."""
        rule, table = self.rule, np.concatenate([healthy, more])
        if rule.days:
            self._healthy = table[table[:, START] >= table[-1, START] - rule.days * DAY - rule.around]
        else:
            self._healthy = table[-rule.windows - self.tuning.stretches[-1] :]

    def _follow(self, looks: Sequence[Look], *, while_calm: bool) -> Scanned:
        rule, past, tuning = self.rule, self._past, self.tuning
        numbers, data = list[float](), list[Any]()
        for look in looks:
            window, own, unit = look.window, look.values_or_table(), 0.0
            # In the cheap test an open window needs no curve. Its dependence could but raise the bars.
            if look.closed or not while_calm:
                unit = (window := window.snapshot()).summary.unit
                data.append(self._effects(window, look.closed))
            numbers += window.start, window.end, look.closed, unit, own.ndim, own.size
            data.append(own)
        healthy, days = self._baseline(looks[0].window.start)
        errors = rule.errors_a_second(len(tuning.stretches), self.stored_series)
        keys = float(rule.tolerance), float(rule.min_change), float(rule.variation)
        sizes = rule.min_windows, rule.windows, days
        found = follow(
            (np.fromiter(numbers, np.float64, len(numbers)), np.frombuffer(bytearray().join(data))),
            (past.recent, healthy, past.hours, past.records),
            (past.noise, past.marks),
            rows.Keys(*keys, *sizes, errors, MOST_ERROR_RATE, self.memory.alert is not None),
            (self._levels, self._lanes),
            for_kernels(tuning),
            while_calm,
        )
        return Scanned(*found)

    def _verdict(self, window: WindowCurve, scanned: Scanned) -> Verdict | None:
        lanes, levels = scanned.found.T.tolist(), len(self._levels)
        lane = max(range(len(lanes)), key=lambda at: (lanes[at][rows.BREACH], lanes[at][rows.SCORE]))
        worst, sign = lanes[lane], self._lanes.item(lane, SIGN)
        if not (length := int(worst[rows.LENGTH])):
            return None
        stretch, score, self._drifted_from = scanned.recent[-length:], worst[rows.SCORE], None
        if worst[rows.DRIFTED]:
            ceilings = stretch[-1, CEILING, lane - lane % levels :][:levels]
            self._drifted_from = sign * np.minimum(ceilings, sign * typical(self._healthy))
        tests, calm = len(lanes) * min(length, 2), self.tuning.calm
        p_value = min(max(tests * math.erfc(score / math.sqrt(2)) / 2, SMALLEST_P_VALUE), 1.0)
        return Verdict(
            breach=bool(worst[rows.BREACH]),
            began=stretch.item(0, START, 0),
            calm=float(all(own[rows.LAST] <= max(own[rows.SLACK], calm * own[rows.SPREAD]) for own in lanes)),
            recovery=self._recovery(lanes),
            worst=lane % levels,
            statistic=score,
            p_value=p_value,
            expectation=partial(self._expectation, scanned.found),
            finding=partial(self._finding, window, lane, worst, stretch, p_value),
        )

    def _recovery(self, lanes: list[list[float]]) -> float:
        """For being back at the centre, against being as far off as the alert was, or just clearly off."""
        if (alert := self.memory.alert) is None:
            return 0.0
        finding, levels = alert.finding, self.rule.levels
        fell = self.rule.direction == "both" and finding.estimate < finding.expected
        own = lanes[levels.index(finding.level) + len(levels) * fell]
        spread = max(own[rows.SPREAD], TINY)
        clearly = max(self.tuning.calm + 1, 2 * own[rows.SLACK] / spread)
        size = max(min(abs(finding.estimate - finding.expected) / spread, clearly), 1.0)
        return size * (size / 2 - max(own[rows.LAST] / spread, -1.0))

    def _expectation(self, found: Floats) -> Expectation:
        levels, direction = len(self._levels), self.rule.direction
        expected, edges = self._lanes[:, SIGN] * found[[rows.EXPECTED, rows.EDGE]]
        lower = np.full(levels, -np.inf) if direction == "up" else edges[-levels:]
        upper = np.full(levels, np.inf) if direction == "down" else edges[:levels]
        return Expectation(self.rule.levels, expected[:levels], lower, upper)

    def _finding(
        self, window: WindowCurve, lane: int, own: list[float], stretch: Floats, p_value: float
    ) -> Finding:
        levels, sign, score = self.rule.levels, self._lanes.item(lane, SIGN), own[rows.SCORE]
        at, usual = lane % len(levels), sign * own[rows.USUAL]
        if len(stretch) == 1:
            return finding_in(window.curve.at(levels), at, usual, score, p_value)
        estimate, reach = usual + sign * own[rows.RISE], 1.96 * own[rows.RISE_ERROR]
        note, count = f"That is over {len(stretch)} windows.", int(stretch[:, COUNT, 0].sum())
        if own[rows.DRIFTED]:
            note += " It drifted there: the baseline is that of this time on earlier days."
        return Finding(
            levels[at], estimate, estimate - reach, estimate + reach, usual, score, p_value, count, note
        )

    def _review_shift(self, now: float) -> None:
        """A shift is forgotten when the series is most of the way back, or after a week."""
        if (shift := self.memory.shift) is None:
            return
        before, after = shift.finding.expected, shift.finding.estimate
        at = self.rule.levels.index(shift.finding.level)
        lately = float(typical(self._healthy[-self.tuning.lasting :])[at])
        is_back = (lately - (before / 1.5 + after / 3)) * (after - before) < 0
        if is_back or now > shift.since + self.tuning.season_days * DAY:
            self.memory.shift = None
