"""Turns the flags of `init` and `look` that say where the messages are into a config."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pipeline.config.load import config_from_data
from pipeline.config.model import Config
from pipeline.config.plain_data import Verbatim
from pipeline.config.service import SECRET_PROPERTY
from pipeline.core.errors import UsageError
from pipeline.service.logs import keep_secret

_REGISTRY_VARIABLES = {"username": "SCHEMA_REGISTRY_USERNAME", "password": "SCHEMA_REGISTRY_PASSWORD"}
# A config must have a sketch, even one that serves only to connect and take a sample.
_PLACEHOLDER_SKETCH = {"name": "sample", "type": "distinct", "field": "$key"}


class InputOptions(NamedTuple):
    """Where to read messages: a file, or a topic with its brokers, registry and Kafka properties."""

    file: str | None
    brokers: str | None
    topic: str | None
    registry: str | None
    properties: Sequence[str]

    @property
    def name(self) -> str:
        """The topic's name, or for a file a valid topic name that is made from the file's."""
        stem = Path(self.file).name.split(".")[0] if self.file else ""
        return self.topic or re.sub(r"[^A-Za-z0-9]+", "-", stem).strip("-")[:100] or "events"

    def top_level(self) -> tuple[dict[str, Any], dict[str, str]]:
        """Returns a config's top-level keys, and the values of the Kafka properties that are secret.

        The keys name a variable for each secret, so they are safe to write to a file.
        """
        if self.topic and not re.fullmatch(r"[A-Za-z0-9._-]+", self.topic):
            raise UsageError("--topic takes one topic's name; for several, or a pattern, write a config")
        kafka = {"bootstrap.servers": self.brokers or "${KAFKA_BROKERS:-localhost:9092}"}
        secrets = {}
        for text in self.properties:
            key, equals, value = text.partition("=")
            if not equals:
                raise UsageError("-X takes KEY=VALUE, such as -X security.protocol=SASL_SSL")
            if SECRET_PROPERTY.search(key):
                secrets[key] = value
                value = f"${{{variable_for(key)}}}"
            kafka[key] = value
        top: dict[str, Any] = {"name": f"sketch-{self.name}"[:200], "kafka": kafka}
        if self.registry:
            login = {key: f"${{{name}}}" for key, name in _REGISTRY_VARIABLES.items() if os.environ.get(name)}
            top["schema_registry"] = {"url": self.registry} | login
        return top, secrets

    def config(
        self,
        source: dict[str, Any] | None = None,
        sketches: Sequence[dict[str, Any]] = (_PLACEHOLDER_SKETCH,),
    ) -> Config:
        """Builds a config from the flags, so that they are validated and used just as a file's keys are.

        A `${...}` in a secret, the source or a sketch is plain text. In the other flags it is a variable.
        """
        top, secrets = self.top_level()
        top["kafka"] |= {key: Verbatim(value) for key, value in secrets.items()}
        source = {"topics": [self.name], **(source or {}), "sketches": list(sketches)}
        config = config_from_data(top | {"sources": [Verbatim(source)]})
        keep_secret(config.secrets)
        return config


def variable_for(key: str) -> str:
    """Returns the name of the environment variable that holds a secret Kafka property."""
    return "KAFKA_" + re.sub(r"\W", "_", key).upper()


def as_yaml(top: dict[str, Any], source: dict[str, Any], sketches: Sequence[dict[str, Any]]) -> str:
    """Writes a config with one source as the text of a file."""

    def dump(data: object, flow: bool | None) -> str:
        return yaml.safe_dump(
            data, default_flow_style=flow, sort_keys=False, allow_unicode=True, width=10_000
        )

    return dump(top, False) + dump({"sources": [source | {"sketches": list(sketches)}]}, None)
