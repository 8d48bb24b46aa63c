"""Has librdkafka judge a config's `kafka` properties, without connecting to anything."""

import logging
import re
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from pipeline.core.errors import OptionError, UsageError, did_you_mean
from pipeline.kafka.logins import without_login
from pipeline.kafka.settings import Connection, Settings

# A logger that drops everything. Even at level 0 the client logs a fenced producer as fatal, though we only
# make another.
DISCARD = logging.Logger("discard", logging.CRITICAL + 1)
# For suggestions only: the client cannot list its properties, and it alone decides which exist.
COMMON_PROPERTIES = """
    bootstrap.servers client.id client.rack client.dns.lookup broker.address.family debug log_level
    security.protocol sasl.mechanism sasl.username sasl.password sasl.kerberos.service.name
    sasl.kerberos.principal sasl.kerberos.keytab sasl.oauthbearer.method sasl.oauthbearer.client.id
    sasl.oauthbearer.client.secret sasl.oauthbearer.scope sasl.oauthbearer.token.endpoint.url
    sasl.oauthbearer.extensions ssl.ca.location ssl.ca.pem ssl.certificate.location ssl.certificate.pem
    ssl.key.location ssl.key.pem ssl.key.password ssl.keystore.location ssl.keystore.password
    ssl.endpoint.identification.algorithm enable.ssl.certificate.verification group.protocol
    group.instance.id group.remote.assignor session.timeout.ms heartbeat.interval.ms max.poll.interval.ms
    fetch.min.bytes fetch.max.bytes fetch.wait.max.ms fetch.queue.backoff.ms max.partition.fetch.bytes
    queued.min.messages queued.max.messages.kbytes message.max.bytes receive.message.max.bytes
    transaction.timeout.ms request.timeout.ms socket.timeout.ms socket.keepalive.enable
    connections.max.idle.ms reconnect.backoff.ms reconnect.backoff.max.ms metadata.max.age.ms
    topic.metadata.refresh.interval.ms compression.type linger.ms check.crcs
""".split()  # noqa: SIM905
# Properties that people bring along from other clients, by their beginning.
_FOREIGN_PROPERTIES = {
    ("brokers", "servers"): "write bootstrap.servers",
    ("sasl.jaas.",): "write sasl.username and sasl.password instead",
    ("ssl.truststore.",): "export the certificates as PEM, and name that file in ssl.ca.location",
    ("schema.registry.", "basic.auth."): "the registry has the top-level key schema_registry",
    ("key.deserializer", "value.deserializer"): "the source's `format` says how messages are read",
    ("fetch.max.wait.ms",): "write fetch.wait.max.ms",
    ("max.poll.records",): "batches size themselves; remove it",
}


def check_properties(connection: Connection) -> None:
    """Raises a UsageError for properties that the client refuses.

    It makes each kind of client as `run` does, except that none has brokers to go to or logs in.
    """
    _refuse_foreign(connection)
    settings = Settings(connection)
    quiet: dict[str, Any] = {"log_level": 0, "logger": DISCARD}
    try:
        Consumer(without_login(settings.member()) | quiet).close()
        Producer(without_login(settings.producer(connection.group)) | quiet)
    except OptionError as error:
        raise connection.error(error.key, str(error)) from None
    except (KafkaException, TypeError, ValueError) as failure:
        raise refusal(connection, failure) from None


def _refuse_foreign(connection: Connection) -> None:
    for key in connection.properties:
        for beginnings, advice in _FOREIGN_PROPERTIES.items():
            if key.startswith(beginnings):
                raise connection.error(key, f"is not a librdkafka property; {advice}")


def refusal(connection: Connection, failure: Exception) -> UsageError:
    """Says why a client could not be made, at the line of the first property that its complaint names."""
    error = failure.args[0]
    complaint = re.sub(
        r"^Failed to create \w+: ", "", error.str() if isinstance(error, KafkaError) else str(error)
    )
    if complaint.startswith("No provider for SASL mechanism GSSAPI"):
        return connection.error(
            None,
            "this build of the client has no Kerberos (GSSAPI, the default mechanism); "
            "set another sasl.mechanism, or see docs/clusters.md",
        )
    named = [*re.findall(r'property:? "(.*?)"', complaint), *re.findall(r"[\w.]*\w", complaint)]
    if key := next((key for key in named if key in connection.properties), None):
        return connection.error(key, _reworded(key, complaint))
    return connection.error(None, complaint)


def _reworded(key: str, complaint: str) -> str:
    if not complaint.startswith("No such configuration property"):
        return complaint
    hint = did_you_mean(key, COMMON_PROPERTIES) or "librdkafka's CONFIGURATION.md lists them"
    return f"is not a librdkafka property; {hint}"
