"""`check` judges the settings that `run` uses, together and offline."""

import re
import socket

import pytest
import yaml

from pipeline.config.load import load_config
from pipeline.core.errors import UsageError
from pipeline.kafka.properties import check_properties
from pipeline.kafka.settings import Connection, Settings
from tests.faults.scenario import assert_exact
from tests.harness.product import ROOT, write_config
from tests.harness.tokens import TokenServer

SASL = {"security.protocol": "SASL_SSL"}
IDENTITY = "sasl.oauthbearer.metadata.authentication.type"
AWS = SASL | {"sasl.mechanism": "OAUTHBEARER", "sasl.oauthbearer.method": "oidc", IDENTITY: "aws_iam"}


@pytest.fixture
def check(tmp_path, monkeypatch):
    # Amazon's libraries look for credentials on the network, so `check` must not even import them.
    for module in ("boto3", "aws_msk_iam_sasl_signer"):
        (tmp_path / f"{module}.py").write_text("raise AssertionError('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    return lambda properties: check_properties(
        Connection.of(load_config(write_config(tmp_path, kafka=properties)))
    )


@pytest.mark.parametrize(
    ("given", "ours", "value"),
    [
        ({"message.max.bytes": 10_000_000}, "fetch.max.bytes", 10_000_000),
        ({"receive.message.max.bytes": 1_000_000}, "fetch.max.bytes", 999_488),
        ({"fetch.max.bytes": 100_000}, "message.max.bytes", 100_000),
        ({"socket.timeout.ms": 60_000}, "transaction.timeout.ms", 60_000),
        ({"delivery.timeout.ms": 120_000}, "transaction.timeout.ms", 120_000),
        ({"linger.ms": 10_000.5}, "transaction.timeout.ms", 20_000),
        ({"reconnect.backoff.ms": 5000}, "reconnect.backoff.max.ms", 5000),
        ({"max.poll.interval.ms": 10_000}, "session.timeout.ms", 10_000),
        ({"heartbeat.interval.ms": 30_000}, "session.timeout.ms", 90_000),
        ({"session.timeout.ms": 90_000}, "max.poll.interval.ms", 90_000),
        ({"message.max.bytes": 100_000}, "message.max.bytes", 528_384),
    ],
    ids=str,
)
def test_our_defaults_give_way(check, tmp_path, given, ours, value):
    check(given)
    settings = Settings(Connection.of(load_config(write_config(tmp_path, kafka=given))))
    assert (settings.member() | settings.producer("id"))[ours] == str(value)


def test_the_service_counts_with_such_settings(kafka, start, tmp_path):
    topic = kafka.create_topic()
    kafka.produce(topic, [{"user": "a"}] * 10)
    given = {"message.max.bytes": 10_000_000, "socket.timeout.ms": 60_000, "reconnect.backoff.ms": 5000}
    config = write_config(tmp_path, topics=topic, kafka={"metadata.broker.list": kafka.address} | given)
    assert_exact(start(config).await_settled(10), 10)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        (
            {"socket.timeout.ms": 60_000, "transaction.timeout.ms": 9000},
            "kafka.socket.timeout.ms: .* must be",
        ),
        ({"group.protocol": "consumer", "session.timeout.ms": 9000}, "kafka.session.timeout.ms: .* not supp"),
        ({"session.timeout.ms": "soon"}, "kafka.session.timeout.ms: Invalid value"),
        ({"acks": 1}, "kafka.acks: .*`all`"),
        ({"security.protocol": "SSL", "ssl.ca.location": "absent.pem"}, "kafka.ssl.ca.location: "),
        (SASL | {"sasl.mechanism": "PLAIN"}, "sasl.username and sasl.password must be set"),
        (SASL | {"sasl.mechanism": "PLAIN", "sasl.mechanisms": "OAUTHBEARER"}, "keep one of the two"),
        (SASL | {"sasl.mechanism": "OAUTHBEARER", "sasl.oauthbearer.method": "oidc"}, "url` is mandatory"),
        (SASL | {"sasl.mechanism": "AWS_MSK_IAM"}, "also needs sasl.oauthbearer.config: region="),
        (AWS, "also needs sasl.oauthbearer.config: region=...,audience="),
        (AWS | {"sasl.oauthbearer.method": "default"}, "also needs sasl.oauthbearer.method: oidc"),
    ],
)
def test_what_would_not_start_is_refused(check, given, complaint):
    with pytest.raises(UsageError, match=complaint):
        check(given)


def test_valid_logins_pass_and_nothing_is_contacted(check):
    with TokenServer() as tokens, socket.create_server(("127.0.0.1", 0)) as broker:
        servers = {"bootstrap.servers": f"127.0.0.1:{broker.getsockname()[1]}"}
        check(servers | {"enable.sparse.connections": False})
        check(servers | SASL | tokens.properties)
        check(
            servers | tokens.properties | {"security.protocol": "sasl_ssl", "sasl.mechanism": " OAUTHBEARER"}
        )
        check(servers | SASL | tokens.properties | {IDENTITY: "azure_imds"})
        check(servers | AWS | {"sasl.oauthbearer.config": "region=eu-west-1,audience=https://kafka.example"})
        broker.setblocking(False)
        with pytest.raises(BlockingIOError):
            broker.accept()
    assert tokens.requests == 0


def test_the_manual_s_settings_for_managed_services_pass(check):
    blocks = re.findall(r"(?ms)^```yaml\n(kafka:.*?)^```", (ROOT / "docs" / "clusters.md").read_text())
    shown = [yaml.safe_load(re.sub(r"\$\{\w+\}", "x", block))["kafka"] for block in blocks]
    # The client's wheels have no Kerberos.
    usual = [properties for properties in shown if properties["sasl.mechanism"] != "GSSAPI"]
    assert len(usual) >= 5
    for properties in usual:
        check(properties | {"bootstrap.servers": "127.0.0.1:1"})
