"""Transforms one value at a time: regular expressions, patterns, and the steps of derived fields."""
