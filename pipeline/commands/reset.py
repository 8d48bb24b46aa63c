"""`sketchpipe reset`."""

from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.kafka.cluster import connect
from pipeline.kafka.settings import Connection
from pipeline.store.kafka_store import KafkaStore
from pipeline.store.reset import delete_topic, forget_all, forget_sketch


def reset(config: Config, sketch: str | None, with_topic: bool, clock: Clock) -> str:
    """Forgets one sketch or all state, or deletes the state topic. Returns what was done, in words."""
    store = KafkaStore(config, connect(Connection.of(config), clock), clock)
    if sketch is not None:
        forget_sketch(store, sketch)
        return f"Forgot {sketch}. The next run takes it for a new sketch."
    if not with_topic:
        forget_all(store)
        return (
            f"Forgot all state and offsets of {config.name}. "
            f"The next run begins at the {config.start} message."
        )
    if delete_topic(store):
        return f"Deleted the topic {store.name} and the group {config.name}."
    return f"There is no topic {store.name}. Nothing of {config.name} is left."
