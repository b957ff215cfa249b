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

_WHOSE = r"(?:(?:sc|http|response|resp|downstream|elb|rpc|grpc|otel|span)_?)*"
STATUS_NAMES = rf"{_WHOSE}(?:status(?:_?code|_?class)?|code)|outcome"
SUCCESS_NAMES = r"(?:is_?)?success(?:ful)?"
FAILURE_NAMES = r"(?:is_?|has_?)?(?:failed|error)|error_?type"
"""The names that outcomes go by, in labels, columns and fields alike. `_` between words may be left out."""

_PLATFORM = r"(?:(?:exported|label|resource|kubernetes|kube|k8s|app_kubernetes_io|dd|ecs|aws_ecs|docker)_)*"
_CONVENTIONS: dict[Role, str] = {
    "instance": r"(?:pod|(?:service_|faas_)?instance|host|node|container|replica|server|worker|machine|dyno)"
    r"(?:_?(?:name|id|uid|ip))?|task_(?:id|arn)|(?:process_)?pid",
    "release": r"(?:(?:service|app|application|build|task|faas)_)?(?:version|revision|release)|revision_name"
    r"|(?:rollouts_)?pod_template_hash|controller_revision_hash|replica_?set(?:_name|_uid)?"
    r"|(?:container_)?image(?:_tags?|_id)?|(?:git_)?(?:commit(?:_sha)?|sha)|build(?:_id|_number)?|deployment_id",
    "outcome": f"{STATUS_NAMES}|{SUCCESS_NAMES}|{FAILURE_NAMES}|exception",
}
"""Those of Kubernetes, Prometheus, OpenTelemetry and Datadog, in lower case with `_` between words."""
_FAILED = re.compile(
    r"5(?:[0-9]{2}|xx)(?:\.0| .*)?|000|-1|ko|err|fail(?:ed|ure)?|(?!client|no)(?:.*_)?error|time(?:d_?)?out"
    r"|unknown|deadline_?exceeded|unimplemented|internal|unavailable|data_?loss"
)
_FAILED_GRPC = {"2", "4", "12", "13", "14", "15"}
"""As in OpenTelemetry, the codes that are the server's fault. The others are like a 4xx."""
_CLIENT_ERROR = re.compile(
    r"4(?:[0-9]{2}|xx)(?:\.0|[ ,].*)?|client[ _]?error|cancell?ed|invalid_?argument|not_?found"
    r"|already_?exists|permission_?denied|resource_?exhausted|failed_?precondition|aborted|out_?of_?range"
    r"|unauthenticated"
)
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
        return _comes_and_goes(self, series)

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
def _comes_and_goes(roles: Roles, series: str) -> bool:
    return not {"instance", "release"}.isdisjoint(map(roles.of, parse_name(series)[1]))


@lru_cache(maxsize=1 << 16)
def _has_failed(roles: Roles, series: str) -> bool | None:
    outcomes = roles.labels(series, "outcome")
    if roles.failed is not None:
        return any(selector.matches(series) for selector in roles.failed) or (False if outcomes else None)
    return any(map(_says_failed, outcomes, outcomes.values())) if outcomes else None


def is_client_error(name: str, value: str) -> bool:
    """Whether a status, in lower case, is a 4xx or one of gRPC's codes that are like it."""
    if "grpc" in name.lower() and value.isdigit() and len(value) < 3:
        return value != "0" and value not in _FAILED_GRPC
    return bool(_CLIENT_ERROR.fullmatch(value))


def _says_failed(label: str, value: str) -> bool:
    label, value = label.lower(), value.strip().lower()
    if label.endswith(("success", "successful")):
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
