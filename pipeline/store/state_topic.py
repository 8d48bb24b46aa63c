"""Finds or creates the state topic, and checks that it is fit to hold state."""

import logging
import shlex

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import NewTopic
from xxhash import xxh3_64_intdigest

from pipeline.checkpoint.topic_ids import same_topic
from pipeline.core.errors import SettlingError, SketchpipeError, UnavailableError
from pipeline.core.messages import Partition
from pipeline.kafka.clients import REQUEST_SECONDS, asking, translate
from pipeline.kafka.cluster import Cluster, TopicInfo
from pipeline.kafka.settings import RECORD_BYTES

log = logging.getLogger(__name__)

NEEDED_SETTINGS = {"cleanup.policy": "compact", "max.message.bytes": "1048588"}
# A restore reads all that is not yet compacted, and only closed segments are.
_TUNED_SETTINGS = {
    "segment.bytes": str(8 * 2**20),
    "segment.ms": "3600000",
    "min.cleanable.dirty.ratio": "0.2",
    "min.compaction.lag.ms": "0",
}
_REPLICAS = 3
_CREATE_SECONDS = 30
_REFUSED_SETTINGS = {KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST}
_PASSING = {
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._DESTROY_BROKER,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NOT_CONTROLLER,
    KafkaError.THROTTLING_QUOTA_EXCEEDED,
}


def create_state_topic(cluster: Cluster) -> None:
    name, wanted = cluster.config.state_topic, cluster.config.checkpoint.topic
    live, known = _count_brokers(cluster)
    fewest = wanted.replication_factor or min(_REPLICAS, known)
    # The most first, since the controller may know of brokers that are down and hold nothing that we see.
    for replicas in range(wanted.replication_factor or _REPLICAS, fewest - 1, -1):
        error = _create_with_fallbacks(cluster, replicas)
        if error is None or error.code() == KafkaError.TOPIC_ALREADY_EXISTS:
            return
        if error.code() in _PASSING:
            raise translate(error, f"create the state topic {name}")
        if error.code() != KafkaError.INVALID_REPLICATION_FACTOR and error.code() not in _REFUSED_SETTINGS:
            break
    assert error is not None
    if error.code() == KafkaError.INVALID_REPLICATION_FACTOR and live < fewest:
        raise UnavailableError(
            f"the state topic {name} is to have {fewest} replicas, but only {live} broker(s) are up. "
            "If no more will come, lower checkpoint.topic.replication_factor"
        )
    settings = _choices_of_settings(cluster, fewest)[0]
    command = ["kafka-topics.sh", "--bootstrap-server", cluster.clients.servers, "--create", "--topic", name]
    command += ["--partitions", str(wanted.partitions), "--replication-factor", str(fewest)]
    command += [word for key, value in settings.items() for word in ("--config", f"{key}={value}")]
    raise SketchpipeError(
        f"could not create the state topic {name}: {error.str().rstrip('.')}. "
        f"Change checkpoint.topic, or make the topic yourself. Create it with:\n  {shlex.join(command)}"
    )


def _count_brokers(cluster: Cluster) -> tuple[int, int]:
    """Those that are up, and all that we know of. One that is down still shows as a replica."""
    with asking("list the brokers"):
        metadata = cluster.admin.list_topics(timeout=REQUEST_SECONDS)
    known = set(metadata.brokers)
    for topic in metadata.topics.values():
        for partition in topic.partitions.values():
            known.update(partition.replicas)
    return len(metadata.brokers), max(1, len(known))


def _choices_of_settings(cluster: Cluster, replicas: int) -> list[dict[str, str]]:
    """The best first. What the config asks for is in all of them."""
    durable = NEEDED_SETTINGS | {"min.insync.replicas": str(max(1, replicas - 1))}
    choices = [durable | _TUNED_SETTINGS, durable, NEEDED_SETTINGS, {"cleanup.policy": "compact"}]
    return [choice | cluster.config.checkpoint.topic.config for choice in choices]


def _create_with_fallbacks(cluster: Cluster, replicas: int) -> KafkaError | None:
    """Returns the last refusal, if there was nothing else."""
    name, partitions = cluster.config.state_topic, cluster.config.checkpoint.topic.partitions
    refusals: list[KafkaError] = []
    for settings in _choices_of_settings(cluster, replicas):
        topic = NewTopic(name, partitions, replicas, config=settings)
        try:
            cluster.admin.create_topics([topic], request_timeout=_CREATE_SECONDS)[name].result()
        except KafkaException as failure:
            refusals.append(failure.args[0])
            if refusals[-1].code() not in _REFUSED_SETTINGS:
                break
        else:
            log.info("created the state topic %s, with %d replica(s)", name, replicas)
            if refusals:
                log.info(
                    "the cluster refused our settings for it (%s), so it has only %s. Counts are as exact, "
                    "but restores may take longer; see docs/clusters.md",
                    refusals[0].str(),
                    ", ".join(settings),
                )
            return None
    return refusals[-1]


def default_state_partition(partition: Partition, state_partitions: int) -> int:
    """The state partition for an input partition with no checkpoint yet. Once chosen, it stays."""
    return (xxh3_64_intdigest(partition.topic.encode()) + partition.number) % state_partitions


def find_state_topic(cluster: Cluster) -> TopicInfo | None:
    name = cluster.config.state_topic
    return cluster.describe([name]).get(name)


def describe_state_topic(cluster: Cluster, known: TopicInfo) -> TopicInfo:
    """The topic as it is now, which must be the one that this process began with."""
    name = cluster.config.state_topic
    current = find_state_topic(cluster)
    if current is None:
        raise SettlingError(f"the state topic {name} is gone")
    if not same_topic(known.id, current.id):
        raise SketchpipeError(f"the state topic {name} was deleted and made again while in use")
    return current


def ensure_state_topic(cluster: Cluster) -> TopicInfo:
    """Call it again after an UnavailableError: a new topic takes a moment to reach every broker."""
    if (info := find_state_topic(cluster)) is None:
        create_state_topic(cluster)
        if (info := find_state_topic(cluster)) is None:
            raise SettlingError(f"the state topic {cluster.config.state_topic} has not appeared")
    _check_settings(cluster)
    return info


def _check_settings(cluster: Cluster) -> None:
    name = cluster.config.state_topic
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
        mended = NEEDED_SETTINGS | cluster.config.checkpoint.topic.config
        raise SketchpipeError(
            f"the state topic {name} has {' and '.join(faults.values())}. Mend it with:\n"
            f"  kafka-configs.sh --bootstrap-server {cluster.clients.servers} --alter --topic {name} "
            f"--add-config {','.join(f'{key}={mended[key]}' for key in faults)}"
        )
