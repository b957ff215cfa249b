"""Routes, schemas, the Prometheus collector and the dashboard."""
