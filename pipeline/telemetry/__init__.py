"""Metrics, latency quantiles and the log."""
