"""The state store, which commits checkpoints, restores them, and lets a reader follow them."""
