"""The state store, where checkpoints live.

`base.py` has the interface. `kafka_store.py` keeps the checkpoints in a topic,
and `sqlite_store.py` in a file.
"""
