"""What each label is for, and so which pool a series belongs to.

An *instance* comes and goes, a new value of a *release* is a deploy, and an *outcome* says how a request
ended. The metric with all its other labels says what is measured, and names the series' *default pool*.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

from quantband.series.name import parse_name, series_name
from quantband.series.selector import Selector

Role = Literal["instance", "release", "outcome"]

_PLATFORM = r"(?:(?:exported|label|resource|kubernetes|kube|k8s|app_kubernetes_io|dd|ecs|aws_ecs|docker)_)*"
_CONVENTIONS: dict[Role, str] = {
    "instance": r"(?:pod|(?:service_|faas_)?instance|host|node|container|replica|server|worker|machine|dyno)"
    r"(?:_?(?:name|id|uid|ip))?|task_(?:id|arn)|(?:process_)?pid",
    "release": r"(?:(?:service|app|application|build|task|faas)_)?(?:version|revision|release)|revision_name"
    r"|(?:rollouts_)?pod_template_hash|controller_revision_hash|replica_?set(?:_name|_uid)?"
    r"|(?:container_)?image(?:_tags?|_id)?|(?:git_)?(?:commit(?:_sha)?|sha)|build(?:_id|_number)?|deployment_id",
    "outcome": r"(?:(?:http|grpc|rpc_grpc|otel|span)_)?(?:response_)?(?:status(?:_code|_class)?|code)"
    r"|error(?:_type)?|exception|outcome|failed|success",
}
"""Those of Kubernetes, Prometheus, OpenTelemetry and Datadog, in lower case with `_` between words."""
_FAILED = re.compile(
    r"5(?:[0-9]{2}|xx)(?:\.0| .*)?|000|-1|ko|err|fail(?:ed|ure)?|(?!client|no)(?:.*_)?error|time(?:d_?)?out"
    r"|unknown|deadline_?exceeded|unimplemented|internal|unavailable|data_?loss"
)
_FAILED_GRPC = {"2", "4", "12", "13", "14", "15"}
"""As in OpenTelemetry, the codes that are the server's fault. The others are like a 4xx."""
_NO_ERROR = re.compile(r"|false|no|0|none|null|<?nil>?|ok|-|[1-4](?:[0-9]{2}|xx)")


@dataclass(frozen=True, slots=True)
class Roles:
    """The labels in each role. Where none are given, the conventions hold.

    >>> print(Roles().pool_of('rpc_ms{code="200",job="cart",k8s.pod.name="cart-7d",version="1.6"}'))
    rpc_ms{job="cart"}
    """

    instance: tuple[str, ...] | None = None
    release: tuple[str, ...] | None = None
    outcome: tuple[str, ...] | None = None
    failed: tuple[Selector, ...] | None = None
    """The series of failed requests, in place of those that outcome labels usually mean."""

    def of(self, label: str) -> Role | None:
        return _role(self, label)

    def labels(self, series: str, role: Role | None) -> dict[str, str]:
        """Those of a series that have a role, or that have none."""
        return {key: value for key, value in parse_name(series)[1].items() if self.of(key) == role}

    def comes_and_goes(self, series: str) -> bool:
        return not {"instance", "release"}.isdisjoint(map(self.of, parse_name(series)[1]))

    def has_failed(self, series: str) -> bool | None:
        """Whether its requests failed, by its labels. None if they do not say."""
        return _has_failed(self, series)

    def pool_of(self, series: str) -> str | None:
        """The name of its default pool. A series none of whose labels has a role has none."""
        metric, labels = parse_name(series)
        if not any(map(self.of, labels)):
            return None
        return series_name(metric, {key: value for key, value in labels.items() if not self.of(key)})


@lru_cache(maxsize=1 << 16)
def _has_failed(roles: Roles, series: str) -> bool | None:
    outcomes = roles.labels(series, "outcome")
    if roles.failed is not None:
        return any(selector.matches(series) for selector in roles.failed) or (False if outcomes else None)
    return any(map(_says_failed, outcomes, outcomes.values())) if outcomes else None


def _says_failed(label: str, value: str) -> bool:
    label, value = label.lower(), value.strip().lower()
    if label.endswith("success"):
        return value in ("false", "no", "0")
    if label.endswith("exception"):
        # It names what was thrown, also where that made a 4xx.
        return False
    if "error" in label or "failed" in label:
        return not _NO_ERROR.fullmatch(value)
    if "grpc" in label and value.isdigit():
        return value in _FAILED_GRPC
    # Clients write 0 for a request that got no answer, but to gRPC and to shells it is success.
    return bool(_FAILED.fullmatch(value)) or (value == "0" and ("http" in label or "response" in label))


@lru_cache(maxsize=4096)
def _role(roles: Roles, label: str) -> Role | None:
    given = {role: getattr(roles, role) for role in get_args(Role)}
    words = re.sub(r"[^A-Za-z0-9]+|(?<=[a-z])(?=[A-Z])", "_", label[:200]).lower()
    named = (role for role, labels in given.items() if label in (labels or ()))
    usual = (
        role
        for role, labels in given.items()
        if labels is None and re.fullmatch(f"{_PLATFORM}(?:{_CONVENTIONS[role]})", words)
    )
    return next(named, None) or next(usual, None)
