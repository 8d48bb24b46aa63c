"""Kafka's clients. No other folder talks to brokers, and this one knows nothing of what a checkpoint holds.

Requests and records come in; batches of messages, offsets and errors of our own go out.
"""
