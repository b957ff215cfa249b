"""A baseline rule's evidence: it scans each window, and learns from it."""

import math
from collections.abc import Mapping
from functools import partial

import msgspec
import numpy as np

from quantband.alerts.baseline import healthy, seasons
from quantband.alerts.baseline import scan as found
from quantband.alerts.baseline.past import DEPARTURE, ESTIMATE, MEAN, SIZE, UNIT, Past, PastRecord, highs
from quantband.alerts.baseline.reading import Departure, LaneReader, LaneReading, lanes_of
from quantband.alerts.baseline.scale import scaled
from quantband.alerts.baseline.scan import COUNT, START, VALUES
from quantband.alerts.baseline.window import unit_of
from quantband.alerts.detector import Detector
from quantband.alerts.memory import RuleMemory
from quantband.alerts.rules import DAY, SIGNS, BaselineRule
from quantband.alerts.verdict import Finding, Verdict, finding_in
from quantband.series.report import iso_time
from quantband.series.windows import AnyWindow, WindowCurve
from quantband.stats.arrays import SMALLEST_P_VALUE, Floats
from quantband.stats.codec import pack, unpack
from quantband.stats.sample.curve import Curve

_CALM_DEVIATIONS, _RECOVERY_DEVIATIONS = 2.0, 3.0
_INCIDENT_WINDOWS = 6
"""How many of a lasting shift's last windows define the new normal. A shorter one may be a spike."""
_SHIFT_SECONDS = 7 * DAY


class Shift(msgspec.Struct, frozen=True):
    """A change that fired for so long that it was taken as the new normal."""

    since: float
    finding: Finding
    accepted: tuple[float, ...]
    """The new normal of each lane."""


class BaselineMemory(RuleMemory):
    healthy: bytes = b""
    incident: bytes = b""
    """Tables of windows: a row has the start, the count and the estimate at each level."""
    past: PastRecord | None = None
    shift: Shift | None = None


class BaselineDetector(Detector[BaselineRule, BaselineMemory]):
    def __init__(self, rule: BaselineRule, memory: BaselineMemory, stored_series: int) -> None:
        super().__init__(rule, memory, stored_series)
        self._reader, self._lanes, self._levels = (
            LaneReader(rule, stored_series),
            lanes_of(rule),
            np.array(rule.levels),
        )
        self._healthy, self._incident = (
            unpack(table, -1, VALUES + len(rule.levels)) for table in (memory.healthy, memory.incident)
        )
        if memory.past and memory.past.signs == SIGNS[rule.direction]:
            self._past = Past.from_record(memory.past, len(self._lanes))
        else:
            self._past, memory.shift = Past.blank(SIGNS[rule.direction], len(self._lanes)), None
        self._crept_from: Floats | None = None
        """What earlier days had at each level, if the last verdict was a breach against those."""

    def is_calm(self, window: AnyWindow) -> bool:
        return len(self._healthy) < self.rule.min_windows or not self._read(window).breach

    def is_decisive(self, verdict: Verdict) -> bool:
        """Whether an open window's own band lies beyond the tolerance.

        One busy spell of a queue can be much of a part of a window. A baseline knows only whole windows, in
        which such a spell is diluted, while the band knows that it is one piece of evidence.
        """
        finding = verdict.finding()
        allowed = self.rule.slack(finding.expected)
        if finding.estimate > finding.expected:
            return finding.lower is not None and finding.lower > finding.expected + allowed
        return finding.upper is not None and finding.upper < finding.expected - allowed

    def judge(self, window: WindowCurve) -> Verdict | None:
        self._crept_from = None
        if len(self._healthy) < self.rule.min_windows - 1:
            return None
        return self._verdict(window, self._read(window))

    def take(self, window: WindowCurve) -> Verdict | None:
        self._crept_from, reading = None, self._read(window)
        verdict = scanned = None
        if reading.breach or self.memory.alert:
            verdict = scanned = self._verdict(window, reading)
        elif window.start // seasons.HOUR > self._past.hour and reading.is_live:
            verdict = self._creep(reading)
        self._learn(window, reading, scanned)
        return verdict

    def alerted(self, verdict: Verdict) -> None:
        """Windows in violation leave the baseline, and so does the one before, where it may have begun."""
        if self._crept_from is None:
            kept = int(np.searchsorted(self._healthy[:, START], verdict.began))
            self._incident = self._healthy[kept:][-_INCIDENT_WINDOWS:]
            self._healthy = self._healthy[: kept - (kept > self.rule.min_windows)]
        else:
            # The last hours have crept up too, so the alert is judged against the earlier days.
            self._incident = self._healthy[-_INCIDENT_WINDOWS:]
            self._healthy = healthy.shifted(self._healthy, healthy.typical(self._healthy), self._crept_from)
            self._past.restart()

    def cleared(self) -> None:
        self._past.restart()
        self._incident = self._incident[:0]

    def adapt(self, fired_for: float) -> bool:
        alert = self.memory.alert
        if alert is None or fired_for < self.rule.adapt_after or not len(self._incident):
            return False
        normal, _ = healthy.reference(self.rule, self._healthy, self._incident[-1, START])
        if not len(normal):
            return False
        new = healthy.typical(self._incident)
        moved = healthy.shifted(self._healthy, healthy.typical(normal), new)
        self._healthy = healthy.remembered(
            self.rule, np.concatenate([moved[moved[:, START] < self._incident[0, START]], self._incident])
        )
        accepted = tuple(float(sign * new[at]) for at, sign in self._lanes)
        self.memory.shift = Shift(alert.began, alert.finding, accepted)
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
        self.memory.past = self._past.to_record()

    def _read(self, window: AnyWindow) -> LaneReading:
        fewest = self.rule.min_windows - (self.memory.alert is not None)
        return self._reader.read(window, self._healthy, self._past, fewest)

    def _verdict(self, window: WindowCurve, reading: LaneReading) -> Verdict | None:
        if not reading.is_live:
            return None
        scans, windows = reading.scans.tolist(), self._past.windows
        lane = max(
            range(len(scans)),
            key=lambda n: (scans[n][found.MEAN] > scans[n][found.BAR], scans[n][found.MATTERS]),
        )
        worst, length = scans[lane], int(scans[lane][found.LENGTH])
        statistic, p_value = worst[found.MATTERS], _p_value(worst[found.MATTERS], len(scans) * min(length, 2))
        end = int(windows[:, START].searchsorted(window.start))
        earlier = windows[end - length + 1 : end]
        calm = all(
            own[found.LAST] <= max(own[found.ALLOWED], _CALM_DEVIATIONS * own[found.SPREAD]) for own in scans
        )
        return Verdict(
            breach=worst[found.MEAN] > worst[found.BAR],
            began=float(earlier[0, START]) if len(earlier) else window.start,
            calm=float(calm),
            recovery=self._recovery(reading),
            worst=self._lanes[lane][0],
            statistic=statistic,
            p_value=p_value,
            expectation=reading.expectation,
            finding=partial(self._finding, window.curve, reading, lane, earlier, statistic, p_value),
        )

    def _recovery(self, reading: LaneReading) -> float:
        """For being back at the centre, against being as far off as the alert was, or just clearly off."""
        if (alert := self.memory.alert) is None:
            return 0.0
        finding, levels = alert.finding, self.rule.levels
        fell = self.rule.direction == "both" and finding.estimate < finding.expected
        lane = levels.index(finding.level) + len(levels) * fell
        scan, unit = reading.scans[lane].tolist(), reading.read.item(UNIT, lane)
        spread, size = (
            scan[found.SPREAD],
            abs(scaled(finding.estimate, unit) - scaled(finding.expected, unit)),
        )
        size = max(min(size, max(_RECOVERY_DEVIATIONS * spread, 2 * scan[found.ALLOWED])), spread)
        return float(size * (size / 2 - max(scan[found.LAST], -spread)) / spread**2)

    def _finding(
        self, curve: Curve, reading: LaneReading, lane: int, earlier: Floats, statistic: float, p_value: float
    ) -> Finding:
        (at, sign), scan = self._lanes[lane], reading.scans[lane].tolist()
        if not len(earlier):
            return finding_in(curve.at(self.rule.levels), at, sign * scan[found.EXPECTED], statistic, p_value)
        departure = Departure(
            scan[found.EXPECTED], scan[found.MEAN], scan[found.ERROR], reading.read.item(UNIT, lane)
        )
        count, note = int(earlier[:, COUNT].sum()) + curve.count, f"That is over {len(earlier) + 1} windows."
        return departure.finding(self.rule.levels[at], sign, statistic, p_value, count, note)

    def _creep(self, reading: LaneReading) -> Verdict | None:
        """Judge the hours before a window that begins a new one against the same hours of earlier days."""
        rule, past, shift = self.rule, self._past, self.memory.shift
        if rule.days or len(past.hours) <= 48:
            return None
        critical, results = self._reader.critical(seasons.HOUR), []
        for lane, (at, _) in enumerate(self._lanes):
            unit = unit_of(self._healthy[:, VALUES + at].copy(), past.traits[SIZE, lane])
            means, accepted = past.hours[:, MEAN, lane].copy(), shift.accepted[lane] if shift else math.nan
            usual, excess, error, score, hours = seasons.creep(
                means, highs(past.hours, lane), unit, accepted, float(rule.variation), critical
            )
            allowed = scaled(usual + rule.slack(usual), unit) - scaled(usual, unit)
            results.append(
                (
                    hours > 0 and excess > allowed + 2 * error,
                    score,
                    hours,
                    Departure(usual, excess, error, unit),
                )
            )
        lane = max(range(len(results)), key=lambda n: results[n][:2])
        (breach, score, hours, departure), (at, sign) = results[lane], self._lanes[lane]
        if not breach:
            return None
        same_side = [own.expected for *_, own in results[lane - at :][: len(rule.levels)]]
        self._crept_from = sign * np.fmin(same_side, sign * healthy.typical(self._healthy))
        began, p_value = (past.hour + 1 - hours) * seasons.HOUR, _p_value(score, 2 * len(results))
        count = int(self._healthy[self._healthy[:, START] >= began, COUNT].sum())
        note = f"It drifted there: that is the last {hours} hours against the same hours of earlier days."
        finding = partial(departure.finding, rule.levels[at], sign, score, p_value, count, note)
        return Verdict(True, began, 0.0, 0.0, at, score, p_value, reading.expectation, finding)

    def _learn(self, window: WindowCurve, reading: LaneReading, verdict: Verdict | None) -> None:
        curve, alert, read = window.curve, self.memory.alert, reading.read
        violated, count = bool(alert or (verdict and verdict.breach)), curve.count
        # An incident sets no records, unless it may be one of the series' own spikes.
        if violated and not (reading.sparse and len(self._incident) < _INCIDENT_WINDOWS):
            read[DEPARTURE] = 0.0
        start, estimates = float(window.start), read[ESTIMATE]
        self._past.note(start, count, read, quiet=not alert)
        if not alert:
            self._healthy = healthy.remembered(
                self.rule, healthy.with_row(self._healthy, start, count, estimates)
            )
        elif not (verdict and verdict.calm):
            self._incident = healthy.with_row(self._incident, start, count, estimates)[-_INCIDENT_WINDOWS:]
        if not violated:
            self._past.note_healthy(read, curve.dependence.at(self._levels, count, curve.autocorrelation))
            self._review_shift(window.start)

    def _review_shift(self, now: float) -> None:
        """A shift is forgotten when the series is most of the way back, or after a week."""
        if (shift := self.memory.shift) is None:
            return
        before, after = shift.finding.expected, shift.finding.estimate
        at = self.rule.levels.index(shift.finding.level)
        lately = float(healthy.typical(self._healthy[-_INCIDENT_WINDOWS:])[at])
        if (lately - (before / 1.5 + after / 3)) * (after - before) < 0 or now > shift.since + _SHIFT_SECONDS:
            self.memory.shift = None


def _p_value(score: float, tests: int) -> float:
    return min(max(tests * math.erfc(score / math.sqrt(2)) / 2, SMALLEST_P_VALUE), 1.0)
