"""Tells a topic that was deleted and made again from the one that a checkpoint was made of."""

# What a broker reports before Kafka 2.8, and after an upgrade until it has given its topics ids.
NO_TOPIC_ID = "AAAAAAAAAAAAAAAAAAAAAA"


def same_topic(earlier_id: str, current_id: str) -> bool:
    """Whether the ids may be of one topic. One that gains an id, or loses it to a downgrade, is the same."""
    return earlier_id == current_id or NO_TOPIC_ID in (earlier_id, current_id)


def best_known_id(earlier_id: str, current_id: str) -> str:
    """Returns the id to store, so that a later change can still be seen."""
    return earlier_id if current_id == NO_TOPIC_ID else current_id
