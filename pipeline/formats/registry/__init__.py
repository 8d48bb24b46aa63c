"""Finds the schemas of messages in a schema registry.

A message's frame comes in, with the id of a schema. The parsed schema goes out, or the reason why there is
none.
"""
