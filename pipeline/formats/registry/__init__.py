"""Finds the schemas of messages in a schema registry."""
