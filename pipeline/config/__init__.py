"""Validates a pipeline's config.

YAML or plain data comes in, through `load`. An immutable `Config` goes out, or an error that names the key.
"""
