"""Which detector each kind of rule has, and what it remembers."""

from typing import Any

from quantband.alerts.baseline.detector import BaselineDetector, BaselineMemory
from quantband.alerts.detector import Detector
from quantband.alerts.failures import FailureDetector, FailureMemory
from quantband.alerts.memory import Memory, RuleMemory
from quantband.alerts.objective import ObjectiveDetector, ObjectiveMemory
from quantband.alerts.rules import BaselineRule, FailureRule, ObjectiveRule, Rule, SilenceRule, SloRule
from quantband.alerts.silence import SilenceDetector, SilenceMemory
from quantband.alerts.slo import SloDetector, SloMemory

_KINDS: dict[type[Rule], tuple[type[Detector[Any, Any]], type[RuleMemory]]] = {
    BaselineRule: (BaselineDetector, BaselineMemory),
    FailureRule: (FailureDetector, FailureMemory),
    SloRule: (SloDetector, SloMemory),
    ObjectiveRule: (ObjectiveDetector, ObjectiveMemory),
    SilenceRule: (SilenceDetector, SilenceMemory),
}


def detector_of(rule: Rule, memory: Memory) -> Detector[Rule, RuleMemory]:
    """With what `memory` has of the rule, or a fresh start."""
    detector, shape = _KINDS[type(rule)]
    own = memory.read(rule.name, shape) if rule.name in memory.rules else None
    return detector(
        rule, own if own and own.fits(rule) else shape(rule.kind, rule.subject), memory.stored_series
    )
