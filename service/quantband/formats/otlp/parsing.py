"""From JSON or bytes to OTLP's messages."""

from collections.abc import Callable
from typing import Any, TypeVar

from google.protobuf.message import DecodeError, Message
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from quantband.formats.otlp.mending import mend_protobuf, salvage_json
from quantband.formats.reasons import Reason, Unusable

# These have the same encoding as the export requests that carry them.
Data = TypeVar("Data", bound=Message)
Signal = type[MetricsData] | type[TracesData]
Refuse = Callable[[Unusable], None]

_TRACE_KEYS = ("resourceSpans", "resource_spans")
_METRIC_KEYS = ("resourceMetrics", "resource_metrics")


def recognises(item: dict[str, Any]) -> bool:
    return any(key in item for key in _TRACE_KEYS + _METRIC_KEYS)


def from_json(item: dict[str, Any], kind: Signal | None, refuse: Refuse) -> MetricsData | TracesData:
    """Read the signal `kind`, or else either. A faulty span or point goes to `refuse`. Raises Unusable.

    Ids are hex here but base64 to protobuf; they come out garbled, and are not used.
    """
    if not (kind or recognises(item)):
        raise Unusable(
            Reason.MALFORMED, "there is no resourceMetrics or resourceSpans; send OTLP metrics or traces"
        )
    kind = kind or (MetricsData if item.keys().isdisjoint(_TRACE_KEYS) else TracesData)
    wanted, other = ("traces", _METRIC_KEYS) if kind is TracesData else ("metrics", _TRACE_KEYS)
    if any(key in item for key in (*other, "resourceLogs")):
        raise Unusable(
            Reason.MALFORMED, f"the message holds another signal than {wanted}; check the endpoint"
        )
    data = kind()
    for problem in salvage_json(item, data):
        refuse(problem)
    return data


def from_protobuf(payload: bytes, kind: Signal | None) -> MetricsData | TracesData | None:
    """Read the signal `kind`, or else either; None if it is not that.

    The encoding does not tell the signals apart, but only a span has an integer as its field 7.
    """
    if kind:
        return strictly(payload, kind) or strictly(mend_protobuf(payload, kind.DESCRIPTOR), kind)
    return (
        _if_spans(payload)
        or _if_metrics(payload)
        or _if_spans(mend_protobuf(payload, TracesData.DESCRIPTOR))
        or _if_metrics(mend_protobuf(payload, MetricsData.DESCRIPTOR))
    )


def _if_spans(payload: bytes | None) -> TracesData | None:
    data = strictly(payload, TracesData) or TracesData()
    spans = (span for each in data.resource_spans for scope in each.scope_spans for span in scope.spans)
    return data if any(span.start_time_unix_nano for span in spans) else None


def _if_metrics(payload: bytes | None) -> MetricsData | None:
    data = strictly(payload, MetricsData) or MetricsData()
    metrics = (m for each in data.resource_metrics for scope in each.scope_metrics for m in scope.metrics)
    return data if any(metric.name for metric in metrics) else None


def strictly(payload: bytes | None, kind: type[Data]) -> Data | None:
    """The message if it needs no mending."""
    try:
        return None if payload is None else kind.FromString(payload)
    except (DecodeError, UnicodeDecodeError):
        return None
