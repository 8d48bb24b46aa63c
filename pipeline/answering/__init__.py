"""Merges the state of all partitions, and answers from it.

Views of every partition come in, and a `Report` of whole-stream answers goes out. For each answer,
`merge_selection` merges a `Selection` of a sketch's panes and groups, and `read_answer` reads the result.
"""
