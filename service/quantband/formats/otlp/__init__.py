"""OpenTelemetry's protocol, as protobuf and as JSON: gauges, and the durations of spans."""

from quantband.formats.otlp.reading import RESOURCE_LABELS, SERVICE_LABEL, SPAN_METRIC, Labelling, read

__all__ = ["RESOURCE_LABELS", "SERVICE_LABEL", "SPAN_METRIC", "Labelling", "read"]
