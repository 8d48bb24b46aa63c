"""Writes a `Report` as a table, as JSON or as Prometheus metrics."""
