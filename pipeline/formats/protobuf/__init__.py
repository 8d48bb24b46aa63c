"""Reads Protocol Buffers."""
