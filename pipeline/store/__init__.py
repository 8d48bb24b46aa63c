"""The state store, where checkpoints live.

`base.py` has the interface. `kafka_store.py` keeps the checkpoints in a topic, and is what every command
uses. `sqlite_store.py` keeps them in a file, and serves the tests that run with no broker.
"""
