"""The verdict on a deploy: is its release worse than the one before, however often that is asked?

The canary gate compares the two, with the pod as the unit. As far as they ran at different times, its band is
widened by how much the old release varied from window to window.
"""

import math
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from scipy.special import ndtri

from quantband.alerts.pools import warm_up_of
from quantband.alerts.rules import BaselineRule
from quantband.gates.canary import GATE_LEVELS, failure_gate, gate
from quantband.gates.releases import Part, Sides, Stretch, grouped
from quantband.query.deploys import Deploy, deploys_of, members_named, release_name
from quantband.query.failures import FailureChange, failed_until
from quantband.query.limits import QueryLimits
from quantband.query.queries import Queries
from quantband.query.selection import NotFound, Selection, Windows
from quantband.series.ranges import joined
from quantband.series.tiers import DAY
from quantband.spelling.buckets import unresolved_note
from quantband.spelling.quantities import level_name
from quantband.stats.arrays import Flags, Floats, as_levels
from quantband.stats.inference.pods import pod_spread
from quantband.stats.inference.two_samples import Pair
from quantband.stats.sample.curve import Curve
from quantband.store.errors import StoreUnavailable, UnreadableSeries
from quantband.store.rollouts import KeptVerdict

Word = Literal["worse", "better", "no_clear_change", "too_early"]
Basis = Literal["side_by_side", "before_and_after"]

_LEVELS = as_levels(GATE_LEVELS)
_ALPHA = 0.05 / 2
"""For each of the two ways to compare."""
_TOLERANCE, _ROLLED_UP_TOLERANCE = 0.05, 0.25
"""Hours and days no longer show how much the time of day matters."""
_RULED_OUT = 1.2
"""Before a verdict is final, it is `no_clear_change` only once the median has surely risen by less."""
_UNSEEN = 0.05
"""By how much pods, or windows, are taken to differ where each side has only one."""
_PODS_WHEN_LATE = 30
"""For each side of a deploy that is first judged a day late. A backfill brings many of those at once."""


class LevelRatio(msgspec.Struct, array_like=True, frozen=True):
    """The new release's quantile over the old one's. None is a side that cannot be bounded."""

    level: float
    estimate: float | None
    lower: float | None
    upper: float | None


class DeployVerdict(msgspec.Struct, array_like=True, frozen=True):
    verdict: Word
    summary: str
    is_final: bool = False
    basis: Basis | None = None
    """None if there was nothing to compare."""
    ratios: tuple[LevelRatio, ...] = ()
    failures: dict[str, Any] | None = None
    """As in the answer. None where outcomes are unknown."""


def verdict_of(queries: Queries, deploy: Deploy) -> DeployVerdict:
    """A final one is kept, and so costs one small read from then on. Raises NotSmall and UnreadableSeries."""
    store, width = queries.store, deploy.width
    stretch = Stretch.of(deploy, _warm_up(queries, deploy), queries.clock())
    stints = stretch.within({*deploy.old, *deploy.new})
    evidence = sum(
        int(min(own.last, stretch.end - width) // width - max(own.first, stretch.start) // width) + 1
        for own in stints
    )
    slack = 0 if deploy.is_marked else width
    kept = store.deploys.kept(deploy.series, deploy.labels, deploy.at - slack, deploy.at + slack)
    if kept and kept.evidence >= evidence:
        return msgspec.json.decode(kept.verdict, type=DeployVerdict)
    names = _affordable(deploy, stretch, queries.limits)
    members = members_named(queries.pool([]).members, names)
    selection = Selection(deploy.series, members)
    windows = selection.between(stretch.start, stretch.end, 0) if names else {}
    verdict = judge(deploy, stretch, windows, knows_outcomes=selection.knows_outcomes)
    if verdict.is_final and not any(own.is_behind and own.end < stretch.end for own in members.live.values()):
        # A Redis that is full still answers questions.
        with suppress(StoreUnavailable):
            stored = msgspec.Raw(msgspec.json.encode(verdict))
            store.deploys.keep(deploy.at, KeptVerdict(deploy.series, deploy.labels, evidence, stored))
    return verdict


def keep_verdicts(queries: Queries, since: float | None = None) -> None:
    """Give the deploys of the last day, or `since` a time, their verdicts before their windows roll up."""
    with suppress(NotFound):
        for deploy in deploys_of(queries.select(match="*"), since or queries.clock() - DAY, math.inf):
            if Stretch.of(deploy, _warm_up(queries, deploy), queries.clock()).is_final:
                with suppress(UnreadableSeries):
                    verdict_of(queries, deploy)


def _warm_up(queries: Queries, deploy: Deploy) -> float:
    """That of the pool's baseline rule, or else that of the default one."""
    rules = queries.store.options.rules.matching(deploy.new[0].member)
    own = next((rule for rule in rules if isinstance(rule, BaselineRule)), None)
    return warm_up_of(own or BaselineRule(name=""), deploy.width)


def _affordable(deploy: Deploy, stretch: Stretch, limits: QueryLimits) -> list[str]:
    """The members to read: as many as the limits allow, taken pod by pod from each side in a fixed order."""
    places: dict[str, int] = {}
    for stints in map(stretch.within, (deploy.old, deploy.new)):
        pods = sorted(
            {own.instance for own in stints}, key=lambda pod: (zlib.crc32(ascii(pod).encode()), pod)
        )
        pods = pods[:_PODS_WHEN_LATE] if deploy.reached > deploy.at + DAY else pods
        order = {pod: place for place, pod in enumerate(pods)}
        places |= {own.member: order[own.instance] for own in stints if own.instance in order}
    most = min(limits.series, int(limits.windows // max((stretch.end - stretch.start) / deploy.width, 1)))
    return sorted(sorted(places, key=lambda name: (places[name], name))[:most])


@dataclass(frozen=True, slots=True, eq=False)
class _Comparison:
    basis: Basis
    estimate: Floats
    lower: Floats
    upper: Floats
    worse: Flags
    better: Flags
    pods: tuple[int, int]
    unresolved: Flags | None = None
    """For histograms, the levels at which the buckets cannot rule out a rise."""
    advice: str = ""

    @property
    def is_blind(self) -> bool:
        return self.unresolved is not None and bool(self.unresolved[0])

    @property
    def is_clear(self) -> bool:
        return bool(self.worse.any() or self.better.any())

    def allowing(self, other: "_Comparison") -> "_Comparison":
        """Without the findings whose size another comparison rules out."""
        worse, better = (
            self.worse & ~(other.upper < self.estimate),
            self.better & ~(other.lower > self.estimate),
        )
        return replace(self, worse=worse, better=better)


class _Failures(NamedTuple):
    basis: Basis
    change: FailureChange
    is_mended: bool
    """Surely fewer fail."""


def judge(
    deploy: Deploy, stretch: Stretch, windows: Windows, *, knows_outcomes: bool = False
) -> DeployVerdict:
    """From the members' windows in a stretch. Failures count before latency, which is that of successes."""
    sides = Sides.of(deploy, stretch, windows)
    verdict = _by_latency(deploy, stretch, sides.successes())
    knows_outcomes = knows_outcomes or any(own.window.failures for own in (*sides.old, *sides.new))
    if not (knows_outcomes and (found := _failures(deploy, sides))):
        return verdict
    (basis, change, is_mended), (new, old) = found, _names(deploy)
    word, summary = verdict.verdict, verdict.summary
    if change.rise.is_suspect:
        how = f"{'fails' if change.is_more else 'may fail'} more often than {old}"
        told = f"{new} {how}: {change.shares}, {basis.replace('_', ' ')}."
        summary = f"{told} {summary}" if word == "worse" else told
        unsure: Word = "no_clear_change" if stretch.is_final else "too_early"
        word = "worse" if change.is_more or word == "worse" else unsure
    elif is_mended:
        told = f"{new} fails less often than {old}: {change.shares}, {basis.replace('_', ' ')}."
        besides = f" As for latency: {summary}" if verdict.basis else ""
        summary = f"{summary} {told}" if word == "worse" else told + besides
        word = "worse" if word == "worse" else "better"
    basis = basis if change.is_more else verdict.basis or basis
    return DeployVerdict(word, summary, stretch.is_final, basis, verdict.ratios, change.body())


def _failures(deploy: Deploy, sides: Sides) -> _Failures | None:
    """As for latency, an outage that hits both releases while they run is no fault of the new one."""

    def compared(basis: Basis, old: Sequence[Part], new: Sequence[Part]) -> _Failures | None:
        if not (old and new):
            return None
        a, b = ([own.window for own in side] for side in (old, new))
        change = failure_gate(a, b, _ALPHA / 2)
        is_back_up = change.old.estimate == 1 and change.new.estimate < 0.5
        is_mended = is_back_up or (failure_gate(b, a, _ALPHA / 2).is_more and failed_until(a, deploy.at))
        return _Failures(basis, change, is_mended)

    old, new = sides.side_by_side()
    after = [own for own in sides.new if own.window.end > deploy.at]
    beside = compared("side_by_side", old, new)
    if beside and (beside.change.is_more or not after or _end(old) >= _end(after)):
        return beside
    return compared("before_and_after", sides.old, after)


def _by_latency(deploy: Deploy, stretch: Stretch, sides: Sides) -> DeployVerdict:
    tolerance = _ROLLED_UP_TOLERANCE if sides.is_rolled_up else _TOLERANCE
    found = beside = _compare("side_by_side", *sides.side_by_side(), tolerance, deploy)
    after = [own for own in sides.new if own.window.end > deploy.at]
    # While the old release runs, whatever has changed in it too is no fault of the new one.
    both_run = beside and after and _end(sides.side_by_side()[0]) >= _end(after)
    if not (beside and (beside.is_clear or both_run)):
        found = _compare("before_and_after", sides.old, after, tolerance, deploy) or beside
        found = found.allowing(beside) if found and beside else found
    if found is None:
        return _unjudged(deploy, sides, stretch.is_final)
    can_say = (stretch.is_final and not found.is_blind) or found.upper[0] < _RULED_OUT
    word: Word = "no_clear_change" if can_say else "too_early"
    word = "worse" if found.worse.any() else "better" if found.better.any() else word
    rows = zip(_LEVELS, found.estimate, found.lower, found.upper, strict=True)
    ratios = tuple(LevelRatio(float(level), *map(_finite, row)) for level, *row in rows)
    return DeployVerdict(word, _summary(deploy, word, found, sides), stretch.is_final, found.basis, ratios)


def _end(parts: Iterable[Part]) -> float:
    return max(own.window.end for own in parts)


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None


def _compare(
    basis: Basis, old: Sequence[Part], new: Sequence[Part], tolerance: float, deploy: Deploy
) -> _Comparison | None:
    if not (old and new):
        return None
    a, b = (joined([own.window for own in side]).curve.at(_LEVELS) for side in (old, new))
    a_pods, b_pods = (grouped(side, lambda own: own.pod) for side in (old, new))
    # Across a mark, or with no label for them, the pods are the same ones.
    are_same = a_pods.keys() == b_pods.keys() and (deploy.is_marked or len(a_pods) == 1)
    first, second = (
        [joined(own).curve for own in side.values() if not are_same] for side in (a_pods, b_pods)
    )
    rise = gate(a, b, _LEVELS, tolerance, _ALPHA, pods=None if are_same else (first, second))
    fall = gate(b, a, _LEVELS, tolerance, _ALPHA, pods=None if are_same else (second, first))
    unseen = -ndtri(_ALPHA / len(_LEVELS)) * 2**0.5 * _UNSEEN
    margin = np.hypot(_between_windows(old, new, b, unseen), 0 if are_same or rise.spread else unseen)
    estimate = rise.ratio.estimate
    with np.errstate(all="ignore"):
        lower = estimate * np.exp(-np.hypot(np.log(estimate / np.maximum(rise.ratio.lower, 0)), margin))
        upper = estimate * np.exp(np.hypot(np.log(estimate * np.maximum(fall.ratio.lower, 0)), margin))
    # Where there is no ratio, as from a quantile of zero, the gate alone decides.
    worse = (np.array(rise.outcomes) == "fail") & ~(lower <= 1 + tolerance)
    better = (np.array(fall.outcomes) == "fail") & ~(upper >= 1 / (1 + tolerance))
    found = _Comparison(basis, estimate, lower, upper, worse, better, (len(a_pods), len(b_pods)))
    if rise.unresolved is None:
        return found
    blind = Pair(a, b, tolerance=_RULED_OUT - 1, alternative="greater").unresolved()
    advice = unresolved_note((a, b), _LEVELS[blind], "a change") if blind.any() else ""
    return replace(found, unresolved=blind, advice=advice)


def _between_windows(old: Sequence[Part], new: Sequence[Part], whole: Curve, unseen: float) -> Floats:
    """What time alone may add to the log of the ratio. A drift does not average away over more windows."""
    a, b = (grouped(side, lambda own: own.window.start) for side in (old, new))
    counts = np.array([[sum(w.curve.requests for w in side.get(at, ())) for at in a | b] for side in (a, b)])
    apart = float(np.abs(np.diff(counts / counts.sum(axis=1, keepdims=True), axis=0)).sum() / 2)
    curves = [joined(own).curve for own in a.values()]
    if not (spread := pod_spread(curves, [whole], _LEVELS)):
        return np.full(len(_LEVELS), apart * unseen)
    beyond_noise = np.sqrt(np.maximum(spread.deviation**2 - spread.noise**2, 0))
    margin = replace(spread, deviation=beyond_noise, exposure=apart * 2**0.5).margin(_ALPHA / len(_LEVELS))
    return np.where(spread.logged, margin, 0)


def _names(deploy: Deploy) -> tuple[str, str]:
    old = release_name(deploy.previous) if deploy.previous else "before"
    return f"The rollback to {deploy.name}" if deploy.is_rollback else deploy.name, old


def _unjudged(deploy: Deploy, sides: Sides, is_final: bool) -> DeployVerdict:
    new, _ = _names(deploy)
    if not is_final:
        return DeployVerdict(
            "too_early", f"{new} is too new to judge: both sides need a whole window of warm pods."
        )
    lacking = "what ran before it" if sides.new else "it"
    summary = f"{new} cannot be judged: no whole window of warm pods is kept of {lacking}."
    return DeployVerdict("no_clear_change", summary, is_final=True)


def _summary(deploy: Deploy, word: Word, found: _Comparison, sides: Sides) -> str:
    new, old = _names(deploy)
    # The level at which the change is surely largest; or else the median.
    sure = {
        "worse": np.where(found.worse, found.lower, -1),
        "better": np.where(found.better, -found.upper, -2),
    }
    at = int(np.nan_to_num(sure[word]).argmax()) if word in sure else 0
    estimate, lower, upper = (
        f"{own[at] - 1:+z.0%}" if np.isfinite(own[at]) else "unknown"
        for own in (found.estimate, found.lower, found.upper)
    )
    finding = {
        "worse": f"is slower than {old}",
        "better": f"is faster than {old}",
        "no_clear_change": f"shows no clear change from {old}",
        "too_early": f"cannot{' yet' * (not found.is_blind)} be told from {old}",
    }[word]
    how = [found.basis.replace("_", " ")]
    how += [f"{found.pods[1]} pods against {found.pods[0]}"] * (min(found.pods) > 1)
    how += ["from whole hours or days"] * sides.is_rolled_up
    how += ["estimated from histograms"] * (found.unresolved is not None)
    but = f" But {found.advice}." if found.advice and word != "worse" else ""
    return (
        f"{new} {finding}: {level_name(_LEVELS[at])} {estimate} ({lower} to {upper}), {', '.join(how)}.{but}"
    )
