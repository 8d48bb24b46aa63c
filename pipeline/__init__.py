"""Sketchpipe: frequency moments of Kafka topics, as Prometheus metrics with error bounds."""

__version__ = "0.2.0"
