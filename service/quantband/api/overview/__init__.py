"""What the dashboard shows beyond the public routes: metrics, the causes of alerts, and objectives."""
