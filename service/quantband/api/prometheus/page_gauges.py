"""The pages as gauges, from which the shipped Prometheus rule makes its alerts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.metrics_core import Metric as Family
from prometheus_client.registry import Collector

from quantband.alerts.pages import Page
from quantband.api.prometheus import metric_names as names
from quantband.api.prometheus.collectors import gauge

TARGET_LABELS = (
    "namespace",
    "job",
    "instance",
    "service",
    "endpoint",
    "pod",
    "container",
    "node",
    "dashboard",
)
"""A scrape gives these the target's values. Ours go as `own_job` and so on, for the rule to put back."""


@dataclass(frozen=True)
class PageCollector(Collector):
    pages: Sequence[Page]
    now: float

    def collect(self) -> Iterator[Family]:
        firing = GaugeMetricFamily(names.PAGE.name, names.PAGE.help)
        texts = GaugeMetricFamily(names.PAGE_TEXT.name, names.PAGE_TEXT.help, labels=names.PAGE_TEXT.labels)
        for page in self.pages:
            labels = {f"own_{key}" if key in TARGET_LABELS else key: own for key, own in page.labels.items()}
            del labels["alertname"]
            firing.add_sample(names.PAGE.name, labels, self.now)
            for name, text in ({"finding": page.finding} | page.annotations).items():
                texts.add_metric([*page.key, name, text], 1)
        yield from (firing, texts, gauge(names.PAGES_READ, self.now))
