"""Finds the topics that a config names, or matches with a pattern."""

from pipeline.config.model import Config
from pipeline.core.clock import Clock
from pipeline.core.errors import SketchpipeError, did_you_mean
from pipeline.core.pacing import Timer
from pipeline.kafka.cluster import FIRST_CONTACT_SECONDS, Cluster, TopicDeniedError, Topics

_RETRY_SECONDS = 0.2


def find_input_topics(cluster: Cluster, config: Config) -> Topics:
    """Returns those of the config's topics that exist at the moment."""
    names = {topic for _, topic in config.topic_keys()}
    if any(name.startswith("^") for name in names):
        names = {name for name in (*names, *cluster.topic_names()) if config.reads(name)}
    try:
        return cluster.describe(sorted(name for name in names if not name.startswith("^")))
    except TopicDeniedError as error:
        # Under ACLs, this is also what a misspelt name gives.
        if hint := did_you_mean(error.topic, cluster.topic_names()):
            raise SketchpipeError(f"{error}; {hint}") from error
        raise


def require_input_topics(cluster: Cluster, config: Config, clock: Clock) -> Topics:
    """Returns the config's topics, and raises if one that it names does not exist."""
    give_up = Timer(clock, FIRST_CONTACT_SECONDS)
    named = {topic: key for key, topic in config.topic_keys() if not topic.startswith("^")}
    while True:
        topics = find_input_topics(cluster, config)
        missing = next((topic for topic in named if topic not in topics), None)
        if missing is None:
            return topics
        # A broker that has just started answers before it has heard of any topic.
        listed = cluster.topic_names()
        if (listed and missing not in listed) or give_up.due:
            hint = did_you_mean(missing, listed) or "create it, or correct the name"
            raise config.origin.error(
                named[missing], f"there is no topic {missing} at {cluster.servers}; {hint}"
            )
        clock.sleep(_RETRY_SECONDS)
