apiVersion: v2
name: quantband
description: Streaming quantiles with simultaneous confidence bands and p-values, from Kafka to Prometheus
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
keywords: [quantiles, latency, kafka, prometheus, monitoring]
