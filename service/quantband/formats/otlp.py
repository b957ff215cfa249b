"""OpenTelemetry's protocol, as protobuf and as JSON: gauges, and the durations of spans."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.metrics.v1.metrics_pb2 import (
    DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK,
    Metric,
    MetricsData,
    NumberDataPoint,
)
from opentelemetry.proto.trace.v1.trace_pb2 import Span, TracesData

from quantband.formats.batch import Batch
from quantband.formats.reasons import Reason, Unusable, shown
from quantband.formats.scalars import to_text, to_value

SPAN_METRIC = "span.duration_ms"

# These have the same encoding as the export requests that carry them.
Data = TypeVar("Data", MetricsData, TracesData)

_TRACE_KEYS = ("resourceSpans", "resource_spans")
_METRIC_KEYS = ("resourceMetrics", "resource_metrics")


def recognises(item: dict[str, Any]) -> bool:
    return any(key in item for key in _TRACE_KEYS + _METRIC_KEYS)


def from_json(item: dict[str, Any], kind: type[Data]) -> Data:
    """Raises Unusable. Ids are hex here but base64 to protobuf; they come out garbled, and are not used."""
    wanted = "traces" if kind is TracesData else "metrics"
    other: tuple[str, ...] = _METRIC_KEYS if kind is TracesData else _TRACE_KEYS
    if any(key in item for key in (*other, "resourceLogs")):
        raise Unusable(
            Reason.MALFORMED, f"the message holds another signal than {wanted}; check the endpoint"
        )
    try:
        return json_format.ParseDict(item, kind(), ignore_unknown_fields=True)
    except Exception as error:  # protobuf lets errors of many types through, for JSON of the wrong shape
        raise Unusable(Reason.MALFORMED, f"the message is not OTLP JSON: {shown(str(error))}") from None


def from_protobuf(payload: bytes, kind: type[Data]) -> Data:
    """Raises Unusable."""
    try:
        return kind.FromString(payload)
    except (DecodeError, UnicodeDecodeError):
        raise Unusable(
            Reason.MALFORMED, "the message is not OTLP protobuf; check the exporter's encoding"
        ) from None


def guess_json(item: dict[str, Any]) -> MetricsData | TracesData:
    """Raises Unusable."""
    if not recognises(item):
        raise Unusable(
            Reason.MALFORMED, "there is no resourceMetrics or resourceSpans; send OTLP metrics or traces"
        )
    return (
        from_json(item, MetricsData) if item.keys().isdisjoint(_TRACE_KEYS) else from_json(item, TracesData)
    )


def guess_protobuf(payload: bytes) -> MetricsData | TracesData | None:
    """Tell the signals apart, which the encoding does not: only a span has an integer as its field 7."""
    for kind in (TracesData, MetricsData):
        try:
            data = kind.FromString(payload)
        except (DecodeError, UnicodeDecodeError):
            continue
        if isinstance(data, TracesData):
            spans = (
                span for each in data.resource_spans for scope in each.scope_spans for span in scope.spans
            )
            if any(span.start_time_unix_nano for span in spans):
                return data
        elif any(m.name for each in data.resource_metrics for s in each.scope_metrics for m in s.metrics):
            return data
    return None


def read(data: MetricsData | TracesData, resource_labels: Mapping[str, str], batch: Batch) -> None:
    """Add the gauges or spans. `resource_labels` maps a label to the resource attribute that fills it."""
    if isinstance(data, TracesData):
        for traces in data.resource_spans:
            labels = _resource(traces.resource.attributes, resource_labels)
            for span in (span for scope in traces.scope_spans for span in scope.spans):
                _read_span(span, labels, batch)
    else:
        for metrics in data.resource_metrics:
            labels = _resource(metrics.resource.attributes, resource_labels)
            for metric in (metric for scope in metrics.scope_metrics for metric in scope.metrics):
                _read_metric(metric, labels, batch)


def _read_span(span: Span, resource: dict[str, str], batch: Batch) -> None:
    start, end = span.start_time_unix_nano, span.end_time_unix_nano
    try:
        if not 0 < start <= end:
            raise Unusable(Reason.BAD_TIMESTAMP, "it has no start, or ends before it; send finished spans")
        # Spans are exported as they end, so by its start a long one would always be late.
        batch.add(batch.series(SPAN_METRIC, {**resource, "span": span.name}), (end - start) / 1e6, end / 1e9)
    except Unusable as problem:
        batch.refuse(problem, f"span {shown(span.name)}")


def _read_metric(metric: Metric, resource: dict[str, str], batch: Batch) -> None:
    kind, name = metric.WhichOneof("data"), metric.name
    if kind is None:
        batch.refuse(Unusable(Reason.NO_VALUE, f"{shown(name)} has no data; send a gauge"))
    elif kind != "gauge":
        reason = Reason.COUNTER if kind == "sum" else Reason.AGGREGATE
        if count := len(getattr(metric, kind).data_points):
            batch.refuse(Unusable(reason, f"{shown(name)} has the type {kind}", count))
    for point in metric.gauge.data_points:
        try:
            value = _value(point)
            series = batch.series(name, resource | _labels(point.attributes))
            batch.add(series, value, point.time_unix_nano / 1e9 or math.nan)
        except Unusable as problem:
            batch.refuse(problem, shown(name))


def _value(point: NumberDataPoint) -> float:
    if point.flags & DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK:
        raise Unusable(Reason.NOT_A_SAMPLE, "the point marks a series that has ended")
    kind = point.WhichOneof("value")
    return to_value(getattr(point, kind) if kind else None)


def _resource(attributes: Iterable[KeyValue], wanted: Mapping[str, str]) -> dict[str, str]:
    found = _labels(pair for pair in attributes if pair.key in wanted.values())
    return {label: found[attribute] for label, attribute in wanted.items() if attribute in found}


def _labels(attributes: Iterable[KeyValue]) -> dict[str, str]:
    return {pair.key: _text(pair.value) for pair in attributes}


def _text(value: AnyValue) -> str:
    match value.WhichOneof("value"):
        case None:
            return ""
        case "bytes_value":
            return value.bytes_value.hex()
        case "array_value":
            return ",".join(map(_text, value.array_value.values))
        case "kvlist_value":
            return ",".join(f"{pair.key}={_text(pair.value)}" for pair in value.kvlist_value.values)
        case kind:
            return to_text(getattr(value, kind), "an attribute")
