"""Sketches of the second and higher frequency moments (F2, Fk)."""
