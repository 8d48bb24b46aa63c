"""Parses the bytes of messages. There is a module or a folder for each format, beside what they share.

The values or keys of a batch come in, as payloads. Records go out, with a skip for each payload that cannot
be read. `catalog.py` builds a `Deserializer` from the config, and `records.py` says what it returns.
"""
