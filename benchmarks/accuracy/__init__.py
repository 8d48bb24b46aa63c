"""Measures how close each estimator comes, and how often its bounds hold. `make accuracy` runs it."""
