"""Counts files and topics in one process, with no service and no checkpoints."""
