"""Sketches of the frequency moments. Fk is the sum of the k-th powers of the items' counts."""
