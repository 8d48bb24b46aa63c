"""What is kept of a partition, and the plan that shapes it.

A `PartitionState` has a `SketchState` for each sketch, that has a `Pane` for each slice of time, and that has
a cell for each group.
"""
