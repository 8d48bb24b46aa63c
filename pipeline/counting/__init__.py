"""Counts the messages of a partition into its state.

Batches of messages come in; out goes a `PartitionState`, which has a cell (one sketch) for each configured
sketch, pane and group.
"""
