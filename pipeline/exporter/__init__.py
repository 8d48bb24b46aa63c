"""Follows the state store and keeps the report fresh.

Checkpoints come in; a `Publication` of the newest answers goes out. Begin with `exporter.py`, the loop.
"""
