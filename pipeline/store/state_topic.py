"""Creates the state topic, and checks that it is fit to hold state."""

import logging
import shlex

from pipeline.config.model import Config
from pipeline.config.service import StateTopicConfig
from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.kafka.cluster import Cluster, ReplicasRefusedError, SettingsRefusedError, TopicRefusedError
from pipeline.kafka.settings import RECORD_BYTES

log = logging.getLogger(__name__)

_NEEDED_SETTINGS = {"cleanup.policy": "compact", "max.message.bytes": "1048588"}
# Short segments keep restores short: a restore reads all that is not yet compacted, and Kafka compacts only
# closed segments.
_TUNED_SETTINGS = {
    "segment.bytes": str(8 * 2**20),
    "segment.ms": "3600000",
    "min.cleanable.dirty.ratio": "0.2",
    "min.compaction.lag.ms": "0",
}
_REPLICAS = 3


def check_topic_config(config: Config) -> None:
    """Refuses a `checkpoint.topic` whose settings could not hold state. It contacts nothing."""
    limit = config.checkpoint.topic.config.get("max.message.bytes", str(RECORD_BYTES))
    if not limit.isdecimal() or int(limit) < RECORD_BYTES:
        key = ("checkpoint", "topic", "config", "max.message.bytes")
        raise config.origin.error(key, f"must be at least {RECORD_BYTES}, to hold a chunk of state")


def check_state_topic(cluster: Cluster, name: str, wanted: StateTopicConfig) -> None:
    """Refuses an existing topic that would lose state, with the command that mends it."""
    # A managed service may not show every setting.
    settings = cluster.topic_settings(name)
    faults = {}
    if (policy := settings.get("cleanup.policy")) is None:
        log.warning("the cluster does not say whether %s is compacted; make sure that it is", name)
    elif policy.lower() != "compact":
        faults["cleanup.policy"] = f"cleanup.policy={policy}, under which Kafka deletes old state"
    if int(limit := settings.get("max.message.bytes") or RECORD_BYTES) < RECORD_BYTES:
        faults["max.message.bytes"] = f"max.message.bytes={limit}, too little for a chunk of state"
    if faults:
        mended = _NEEDED_SETTINGS | wanted.config
        raise SketchpipeError(
            f"the state topic {name} has {' and '.join(faults.values())}. Mend it with:\n"
            f"  kafka-configs.sh --bootstrap-server {cluster.servers} --alter --topic {name} "
            f"--add-config {','.join(f'{key}={mended[key]}' for key in faults)}"
        )


def create_state_topic(cluster: Cluster, name: str, wanted: StateTopicConfig) -> None:
    """Creates the topic with as many replicas, and as many of our settings, as the cluster allows."""
    live, known = cluster.count_brokers()
    fewest = wanted.replication_factor or min(_REPLICAS, known)
    # Try the most first, since the controller may know of brokers that are down and hold nothing that we see.
    for replicas in range(wanted.replication_factor or _REPLICAS, fewest - 1, -1):
        refusal = _try_settings(cluster, name, wanted, replicas)
        if refusal is None:
            return
        if not isinstance(refusal, ReplicasRefusedError | SettingsRefusedError):
            break
    if isinstance(refusal, ReplicasRefusedError) and live < fewest:
        raise UnavailableError(
            f"the state topic {name} is to have {fewest} replicas, but only {live} broker(s) are up. "
            "If no more will come, lower checkpoint.topic.replication_factor"
        )
    settings = _choices_of_settings(wanted, fewest)[0]
    command = ["kafka-topics.sh", "--bootstrap-server", cluster.servers, "--create", "--topic", name]
    command += ["--partitions", str(wanted.partitions), "--replication-factor", str(fewest)]
    command += [word for key, value in settings.items() for word in ("--config", f"{key}={value}")]
    raise SketchpipeError(
        f"could not create the state topic {name}: {str(refusal).rstrip('.')}. "
        f"Change checkpoint.topic, or make the topic yourself. Create it with:\n  {shlex.join(command)}"
    )


def _choices_of_settings(wanted: StateTopicConfig, replicas: int) -> list[dict[str, str]]:
    """Lists the settings to try, the best first. What the config asks for is in all of them."""
    durable = _NEEDED_SETTINGS | {"min.insync.replicas": str(max(1, replicas - 1))}
    choices = [durable | _TUNED_SETTINGS, durable, _NEEDED_SETTINGS, {"cleanup.policy": "compact"}]
    return [choice | wanted.config for choice in choices]


def _try_settings(
    cluster: Cluster, name: str, wanted: StateTopicConfig, replicas: int
) -> TopicRefusedError | None:
    """Tries each choice of settings in turn. Returns the last refusal, or None once the topic exists."""
    refusals: list[TopicRefusedError] = []
    for settings in _choices_of_settings(wanted, replicas):
        try:
            created = cluster.create_topic(name, wanted.partitions, replicas, settings)
        except SettingsRefusedError as refusal:
            refusals.append(refusal)
            continue
        except TopicRefusedError as refusal:
            return refusal
        if created:
            log.info("created the state topic %s, with %d replica(s)", name, replicas)
        if created and refusals:
            log.info(
                "the cluster refused our settings for it (%s), so it has only %s. Counts are as exact, "
                "but restores may take longer; see docs/clusters.md",
                refusals[0],
                ", ".join(settings),
            )
        return None
    return refusals[-1]
