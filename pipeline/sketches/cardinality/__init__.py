"""Sketches that count distinct items (F0)."""
