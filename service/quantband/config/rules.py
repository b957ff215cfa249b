"""The `rules:` section of the configuration file."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PositiveInt,
    model_validator,
)

from quantband.alerts.pages import OUR_LABELS, PLACEHOLDER
from quantband.alerts.rules import (
    DAY,
    DEFAULT_RULE,
    DEFAULT_RULES,
    TICKET_BURNS,
    BaselineRule,
    Direction,
    FailureRule,
    ObjectiveRule,
    Rule,
    RuleSet,
    SilenceRule,
    SloRule,
)
from quantband.config.inputs import Seconds, SelectorText
from quantband.series.roles import Roles
from quantband.series.selector import Selector
from quantband.spelling.calendar import zone_named
from quantband.spelling.durations import parse_duration
from quantband.spelling.faults import spelled_like
from quantband.spelling.notices import collecting, warn
from quantband.spelling.parameters import Limit, Share, SpelledLevel
from quantband.spelling.quantities import Amount, parse_share
from quantband.stats.arrays import as_levels

Level = Annotated[SpelledLevel, AfterValidator(lambda level: float(as_levels([level])[0]))]
Levels = Annotated[
    tuple[Level, ...],
    Field(max_length=100),
    AfterValidator(lambda levels: tuple(as_levels(sorted(levels)).tolist())),
]
Name = Annotated[
    str,
    spelled_like(
        r"[A-Za-z0-9][A-Za-z0-9_.:-]{0,99}",
        "use up to 100 letters, digits and _ . : -, with no spaces, and begin with a letter or a digit",
    ),
]
_KINDS = ("slo", "baseline", "failures", "silence")
_NO_SLO = "slo needs limits, such as {p99: 800}, or an objective, such as 99% under 300ms over 30d"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def given(self, *, without: Sequence[str] = ()) -> dict[str, Any]:
        """The keys that the file sets. The defaults of the others belong to what is built from them."""
        return {name: value for name, value in self if value is not None and name not in without}


class SloConfig(Section):
    """See `SloRule` and `ObjectiveRule`. An objective may stand alone, as text."""

    limits: Annotated[dict[Level, Limit], Field(min_length=1, max_length=100)] | None = None
    objective: str | None = None
    failures: Literal["bad", "ignored", "by_duration"] | None = None
    timezone: str | None = None
    direction: Literal["up", "down"] | None = None
    margin: Annotated[Share, Field(lt=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _text_is_an_objective(cls, raw: object) -> object:
        return {"objective": raw} if isinstance(raw, str) else raw

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.objective is not None:
            if self.given(without=["objective", "failures", "timezone"]):
                raise ValueError("an objective takes no limits, direction or margin")
            self.objective_fields()
            return self
        if self.limits is None:
            raise ValueError(_NO_SLO)
        if self.failures or self.timezone:
            raise ValueError("failures and timezone apply only to an objective")
        for (low, first), (high, second) in pairwise(sorted(self.limits.items())):
            if first.is_seconds == second.is_seconds and second.number < first.number:
                raise ValueError(
                    f"limits must not fall, but level {low} has {first} and level {high} has {second}"
                )
        return self

    def objective_fields(self) -> dict[str, Any]:
        """Those of an `ObjectiveRule`."""
        fields = _objective(self.objective or "")
        if self.timezone and fields.setdefault("timezone", self.timezone) != self.timezone:
            raise ValueError("the objective and timezone name different zones; give one of them")
        if "timezone" in fields:
            fields["timezone"] = str(zone_named(fields["timezone"]))
        if "limit" not in fields and self.failures not in (None, "bad"):
            raise ValueError("an objective that requests succeed counts their failures; leave failures out")
        return fields | ({"failures": self.failures} if self.failures else {})


_OBJECTIVE = re.compile(
    r" *(?P<share>\S+ ?%) +(?:succeed|(?:under|below|within) +(?P<limit>\S+(?: ?[nuµm]?s)?))"
    r"(?: +(?:over|in|per) +(?:(?P<month>(?:(?:a|the|each) +)?calendar +month)|(?P<period>\S+))"
    r"(?: +in +(?P<zone>\S+))?)? *"
)


def _objective(text: str) -> dict[str, Any]:
    """
    >>> _objective("99.9% under 0.3s over 28d")
    {'levels': (0.999,), 'period': 2419200.0, 'limit': 0.3, 'limit_is_seconds': True}
    >>> _objective("99.9% succeed over calendar month in Asia/Kolkata")
    {'levels': (0.999,), 'period': 2592000.0, 'is_monthly': True, 'timezone': 'Asia/Kolkata'}
    """
    parts = _OBJECTIVE.fullmatch(text)
    if not parts:
        raise ValueError(
            f"{text[:60]!r} is not an objective; write it like 99% under 300ms over 30d, "
            "or 99.9% succeed over calendar month in Europe/Berlin"
        )
    if not 0 < (share := parse_share(parts["share"])) < 1:
        raise ValueError(
            "an objective must lie between 0% and 100%, which leaves no error budget, "
            f"but it is {parts['share']}"
        )
    if not DAY <= (period := parse_duration(parts["period"] or "30d")) <= 366 * DAY:
        raise ValueError(f"an objective's period must be from 1d to 366d, but it is {parts['period']}")
    fields: dict[str, Any] = {"levels": (share,), "period": period}
    if parts["limit"]:
        limit = Amount.parse(parts["limit"])
        fields |= {"limit": limit.number, "limit_is_seconds": limit.is_seconds}
    if parts["month"]:
        fields["is_monthly"] = True
    return fields | ({"timezone": parts["zone"]} if parts["zone"] else {})


class BaselineConfig(Section):
    """See `BaselineRule`."""

    levels: Levels | None = None
    direction: Direction | None = None
    tolerance: Share | None = None
    min_change: Limit | None = None
    variation: Share | None = None
    min_windows: Annotated[int, Field(ge=4)] | None = None
    windows: Annotated[int, Field(le=10_000)] | None = None
    days: Annotated[int, Field(ge=2, le=31)] | None = None
    around: Annotated[Seconds, Field(lt=DAY / 2)] | None = None
    adapt_after: Seconds | None = None
    warm_up: Seconds | None = None

    @model_validator(mode="after")
    def _is_one_baseline(self) -> Self:
        rule = BaselineRule(name="", **self.fields())
        if rule.min_change < 0:
            raise ValueError("min_change must not be negative")
        if self.days and self.windows:
            raise ValueError("give windows, for the recent ones, or days, for the same time on earlier days")
        if self.around is not None and not self.days:
            raise ValueError("around applies only with days")
        if not self.days and rule.windows < rule.min_windows:
            raise ValueError(
                f"windows is {rule.windows}, fewer than min_windows, so the rule could never be live"
            )
        return self

    def fields(self) -> dict[str, Any]:
        """Those of a `BaselineRule`."""
        least = self.min_change or Amount(0.0)
        return self.given() | {"min_change": least.number, "min_change_is_seconds": least.is_seconds}


def _as_text(raw: object) -> object:
    """Prometheus takes `tier: 1` and `page: true` as they are written."""
    return str(raw).lower() if isinstance(raw, int | float) else raw


def _template(text: str) -> str:
    if "{{" in PLACEHOLDER.sub("", text):
        raise ValueError("of Prometheus' templates, only {{ $labels.name }} and {{ $value }} work here")
    return text


def _routable(labels: dict[str, str]) -> dict[str, str]:
    for name, text in labels.items():
        if name.startswith("__") or (name in OUR_LABELS and name != "severity"):
            raise ValueError(f"the label {name} is reserved; give yours another name")
        if any(found[2] for found in PLACEHOLDER.finditer(text)):
            raise ValueError(f"the value in the label {name} would page anew each window; use an annotation")
    return labels


Texts = Annotated[
    dict[
        Annotated[
            str,
            spelled_like(
                r"[A-Za-z_][A-Za-z0-9_]{0,99}",
                "use up to 100 letters, digits and _, and do not begin with a digit",
            ),
        ],
        Annotated[str, Field(max_length=4000), BeforeValidator(_as_text), AfterValidator(_template)],
    ],
    Field(max_length=50),
]


class FailuresConfig(Section):
    """See `FailureRule`."""

    tolerance: Share | None = None
    min_change: Annotated[Share, Field(lt=1)] | None = None
    min_windows: PositiveInt | None = None


class SilenceConfig(Section):
    """See `SilenceRule`."""

    tolerance: Annotated[Share, Field(gt=0, le=1)] | None = None


class RuleConfig(Section):
    """See `Rule`."""

    name: Name
    match: SelectorText | None = None
    by: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(max_length=20)] | None = None
    slo: SloConfig | None = None
    baseline: BaselineConfig | None = None
    failures: FailuresConfig | None = None
    silence: SilenceConfig | None = None
    severity: Name | None = None
    labels: Annotated[Texts, AfterValidator(_routable)] | None = None
    annotations: Texts | None = None
    hold: Seconds | None = Field(None, alias="for")
    clear_after: PositiveInt | None = None
    false_alerts_per_day: Annotated[float, Field(ge=1e-9)] | None = None
    series: Annotated[int, Field(ge=1, le=10**9)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _severity_may_be_a_label(cls, raw: object) -> object:
        """That is where a Prometheus rule has it."""
        if not (
            isinstance(raw, dict) and isinstance(raw.get("labels"), dict) and "severity" in raw["labels"]
        ):
            return raw
        labels = dict(raw["labels"])
        severity = _as_text(labels.pop("severity"))
        if raw.get("severity", severity) != severity:
            raise ValueError("severity and the label severity differ; give one of them")
        return raw | {"labels": labels, "severity": severity}

    @model_validator(mode="wrap")
    @classmethod
    def _warnings_name_the_rule(cls, raw: object, validate: ModelWrapValidatorHandler[Self]) -> Self:
        with collecting() as warnings:
            rule = validate(raw)
        for sentence in warnings:
            warn(f"In the rule {rule.name}, {sentence}")
        return rule

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        kinds = len(self.model_fields_set.intersection(_KINDS))
        if kinds > 1 or (kinds == 0 and self.by is None):
            raise ValueError("a rule needs either slo or baseline, or else failures or silence")
        if "slo" in self.model_fields_set and self.slo is None:
            raise ValueError(_NO_SLO)
        return self

    def rules(self) -> list[Rule]:
        """One rule; or two for an objective, whose slow burn makes a ticket and pages nobody."""
        common = self.given(without=["match", *_KINDS])
        common |= {key: tuple(common.get(key, {}).items()) for key in ("labels", "annotations")}
        common["match"] = Selector.parse(self.match) if self.match else None
        for kind, given in ((FailureRule, self.failures), (SilenceRule, self.silence)):
            if kind.kind in self.model_fields_set:
                return [
                    kind(**common, **(given.given() if given else {}), watches_default_pools=self.by is None)
                ]
        if self.slo is None:
            common["watches_default_pools"] = self.name == DEFAULT_RULE.name and self.by is None
            return [BaselineRule(**common, **(self.baseline or BaselineConfig()).fields())]
        if self.slo.limits is None:
            page = ObjectiveRule(**common, **self.slo.objective_fields())
            return [
                page,
                replace(
                    page,
                    burns=TICKET_BURNS,
                    name=f"{self.name}:ticket",
                    severity="ticket",
                    reports_budget=False,
                ),
            ]
        levels, limits = zip(*sorted(self.slo.limits.items()), strict=True)
        common["limits"] = tuple(limit.number for limit in limits)
        common["limits_are_seconds"] = tuple(limit.is_seconds for limit in limits)
        return [SloRule(levels=levels, **common, **self.slo.given(without=["limits"]))]


def _distinct(rules: list[RuleConfig]) -> list[RuleConfig]:
    for name, uses in Counter(rule.name for config in rules for rule in config.rules()).items():
        if uses > 1:
            raise ValueError(f"{uses} rules have the name {name}; give each its own")
    return rules


RulesConfig = Annotated[list[RuleConfig], AfterValidator(_distinct)]


LabelNames = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(max_length=100)]


class LabelsConfig(Section):
    """See `Roles`."""

    instance: LabelNames | None = None
    release: LabelNames | None = None
    outcome: LabelNames | None = None
    failed: Annotated[tuple[SelectorText, ...], Field(max_length=100)] | None = None

    def roles(self) -> Roles:
        failed = None if self.failed is None else tuple(map(Selector.parse, self.failed))
        return Roles(self.instance, self.release, self.outcome, failed)

    @model_validator(mode="after")
    def _has_one_role_a_label(self) -> Self:
        for label, uses in Counter(
            label for labels in (self.instance, self.release, self.outcome) for label in set(labels or ())
        ).items():
            if uses > 1:
                raise ValueError(f"the label {label[:60]} has {uses} roles; give it one")
        return self


def rule_set(configs: Sequence[RuleConfig], with_default: bool | Collection[str]) -> RuleSet:
    """The file's rules, and the default ones, or those named, unless one of the file's takes the name."""
    rules = tuple(rule for config in configs for rule in config.rules())
    wanted = {rule.name for rule in DEFAULT_RULES} if with_default is True else set(with_default or ())
    wanted -= {rule.name for rule in rules}
    return RuleSet((*rules, *(rule for rule in DEFAULT_RULES if rule.name in wanted)))
