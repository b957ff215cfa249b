"""An SLO as "99% under 300 ms over 30 days": its error budget, and how fast that burns.

The alerts are the multiwindow, multi-burn-rate ones of the SRE Workbook. We add a band: the long window's
burn rate must be surely over its threshold, so a few slow requests at a quiet hour are not enough.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import betainc, betaincinv, ndtri

from quantband.alerts.detector import Detector
from quantband.alerts.memory import RuleMemory
from quantband.alerts.rules import DAY, Burn, ObjectiveRule
from quantband.alerts.slo import beyond
from quantband.alerts.verdict import Expectation, Finding, Verdict, finding_in
from quantband.series.windows import WindowCurve
from quantband.spelling.durations import format_duration
from quantband.stats.arrays import SMALLEST_P_VALUE, Floats
from quantband.stats.codec import pack, unpack

_START, _END, _COUNT, _BAD, _WEIGHTED = range(5)
"""The columns of a tally, oldest first. It counts requests. The last column is their count times how many
of them are worth one independent value."""
_SLOTS = ((3 * DAY, DAY / 2), (6 * 3600.0, 3600.0), (3600.0, 300.0), (0.0, 30.0))
"""Past each age, rows are joined into slots of this length."""
_FEWEST_BAD = 5
"""However strict the objective, fewer slow requests than this are an anecdote."""
_SURE = 1e9


@dataclass(frozen=True, slots=True)
class _Share:
    """The bad requests of a stretch of time, which are worth `effect` times fewer independent ones."""

    count: float
    bad: float
    effect: float

    @property
    def estimate(self) -> float:
        return self.bad / self.count if self.count else 0.0

    def band(self, alpha: float = 0.05) -> tuple[float, float]:
        """Clopper and Pearson's."""
        bad, good = self.bad / self.effect, (self.count - self.bad) / self.effect
        lower = float(betaincinv(bad, good + 1, alpha / 2)) if bad else 0.0
        return lower, float(betaincinv(bad + 1, good, 1 - alpha / 2)) if good else 1.0

    def p_value(self, share: float) -> float:
        """Against the true share being no more than this."""
        if self.estimate <= share:
            return 1.0
        return max(
            float(betainc(self.bad / self.effect, (self.count - self.bad) / self.effect + 1, share)),
            SMALLEST_P_VALUE,
        )


class ObjectiveMemory(RuleMemory):
    tally: bytes = b""
    """The requests, good and bad, of the period."""


class ObjectiveDetector(Detector[ObjectiveRule, ObjectiveMemory]):
    def __init__(self, rule: ObjectiveRule, memory: ObjectiveMemory, stored_series: int) -> None:
        super().__init__(rule, memory, stored_series)
        self._allowed, self._limit = 1 - rule.levels[0], np.array([rule.limit])
        self._tally = np.empty((0, 5))
        # A tally begins with the limit that it counts against.
        if len(stored := unpack(memory.tally)) and stored[0] == rule.limit:
            self._tally = stored[1:].reshape(-1, 5)
        self._shown = self._tally

    def judge(self, window: WindowCurve) -> Verdict:
        rule, curve = self.rule, window.curve
        effect = float(curve.dependence.at(np.array(rule.levels), curve.count, curve.autocorrelation)[0])
        slow = beyond(curve, self._limit, "up")[0] / curve.count * (window.requests - window.failures)
        effect *= window.requests / window.count
        row = window.start, window.end, window.requests, slow + window.failures, effect * window.requests
        self._shown = tally = np.vstack([self._tally[self._tally[:, _END] <= window.start], row])
        alpha = rule.error_rate(window.end - window.start, len(rule.burns), self.stored_series)
        tests = [self._test(tally, burn) for burn in rule.burns]
        burning = [n for n, (p_value, still, _) in enumerate(tests) if still and p_value <= alpha]
        at = burning[0] if burning else min(range(len(tests)), key=lambda n: (not tests[n][1], tests[n][0]))
        p_value, over = tests[at][0] if tests[at][1] else 1.0, all(over for *_, over in tests)
        statistic = max(-float(ndtri(p_value)), 0.0)
        return Verdict(
            breach=bool(burning),
            began=window.start,
            calm=float(over),
            recovery=_SURE if over else 0.0,
            worst=0,
            statistic=statistic,
            p_value=p_value,
            expectation=partial(Expectation, rule.levels, self._limit, np.array([-np.inf]), self._limit),
            finding=partial(self._finding, window, tally, rule.burns[at], statistic, p_value),
        )

    def take(self, window: WindowCurve) -> Verdict:
        verdict = self.judge(window)
        longest = max(self.rule.period if self.rule.reports_budget else 0, *(b.long for b in self.rule.burns))
        self._tally = _coarsened(self._shown[self._shown[:, _END] > window.end - longest])
        return verdict

    def details(self) -> Mapping[str, object]:
        """As of the last window that was judged. 1 is the whole budget, and the rate that just spends it."""
        rule, tally = self.rule, self._shown
        spans = sorted({span for burn in rule.burns for span in (burn.long, burn.short)})
        shown: dict[str, object] = {
            "burn_rates": [
                {"window": format_duration(span)} | self._burn(_last(tally, span)) for span in spans
            ]
        }
        if rule.reports_budget:
            spent = self._burn(_last(tally, rule.period))
            left = {
                "estimate": 1 - spent["estimate"],
                "lower": 1 - spent["upper"],
                "upper": 1 - spent["lower"],
            }
            seen = min(float(tally[-1, _END] - tally[0, _START]), rule.period)
            shown["budget_left"] = left | {
                "period": format_duration(rule.period),
                "seen": format_duration(seen),
            }
        return shown

    def save(self) -> None:
        self.memory.tally = pack(np.concatenate([self._limit, self._tally.ravel()]))

    def _threshold(self, burn: Burn) -> float:
        """The bad share at which `burn` spends its part of the budget. One near 1 could never be shown."""
        return min(
            self._allowed * max(burn.spends * self.rule.period / burn.long, 1.0), (1 + self._allowed) / 2
        )

    def _test(self, tally: Floats, burn: Burn) -> tuple[float, bool, bool]:
        """The long window's p-value, whether the short one still burns, and whether it is surely over."""
        long, short, threshold = _last(tally, burn.long), _last(tally, burn.short), self._threshold(burn)
        p_value = long.p_value(threshold) if long.bad >= _FEWEST_BAD else 1.0
        over = long.bad == 0 or min(long.band(0.02)[1], short.band(0.02)[1]) < threshold
        return p_value, short.estimate > threshold, over

    def _burn(self, share: _Share) -> dict[str, float]:
        figures = zip(("estimate", "lower", "upper"), (share.estimate, *share.band()), strict=True)
        return {name: figure / self._allowed for name, figure in figures}

    def _finding(
        self, window: WindowCurve, tally: Floats, burn: Burn, statistic: float, p_value: float
    ) -> Finding:
        share = _last(tally, burn.long)
        note = (
            "{bad:,.0f} of {count:,.0f} values in {span} were over the limit, which burns the error budget "
            "{estimate:.3g} times as fast as it may (95% band {lower:.3g} to {upper:.3g})."
        ).format(bad=share.bad, count=share.count, span=format_duration(burn.long), **self._burn(share))
        return finding_in(window.curve.at(self.rule.levels), 0, self.rule.limit, statistic, p_value, note)


def _last(tally: Floats, span: float) -> _Share:
    """The rows that end within `span` of the newest's end."""
    count, bad, weighted = tally[tally[:, _END] > tally[-1, _END] - span, _COUNT:].sum(axis=0).tolist()
    # A short stretch may show little of the clumping that a long one does.
    usual = float(tally[:, _WEIGHTED].sum() / tally[:, _COUNT].sum())
    return _Share(count, bad, max(weighted / count, usual))


def _coarsened(tally: Floats) -> Floats:
    ages = tally[-1, _END] - tally[:, _END]
    lengths = np.select([ages >= age for age, _ in _SLOTS], [length for _, length in _SLOTS])
    slots = tally[:, _START] // lengths * lengths
    firsts = np.flatnonzero(np.diff(slots, prepend=-math.inf))
    joined = np.add.reduceat(tally, firsts)
    joined[:, _START], joined[:, _END] = tally[firsts, _START], np.maximum.reduceat(tally[:, _END], firsts)
    return joined
