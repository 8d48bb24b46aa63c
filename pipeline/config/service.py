"""Validates the keys that say how the service runs, as opposed to what it counts."""

import re
from base64 import b64encode
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pipeline.config.section import FileKey, Section
from pipeline.config.units import AddressKey, DurationKey, parse_address, parse_duration
from pipeline.core.errors import OptionError

_GUARANTEED = "is set by Sketchpipe, whose guarantees rest on it; remove it"
_RESERVED_PROPERTIES = {
    "group.id": "is the pipeline's `name`; remove it",
    "auto.offset.reset": "is replaced by the top-level keys `start` and `on_data_loss`; remove it",
    "auto.commit.enable": _GUARANTEED,
    "enable.auto.commit": _GUARANTEED,
    "enable.partition.eof": _GUARANTEED,
    "enable.idempotence": _GUARANTEED,
    "isolation.level": _GUARANTEED,
    "partition.assignment.strategy": _GUARANTEED,
    "transactional.id": _GUARANTEED,
}
# Matches the names of the Kafka properties whose values no output may show.
SECRET_PROPERTY = re.compile(r"password|passphrase|secret|key\.pem|jaas|oauthbearer\.config|user\.info")

_URL = re.compile(r"https?://(?:\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::\d{1,5})?(?:/[^\s?#]*)?")
# Properties of Confluent's clients that people paste here, and the keys to use instead.
_CLIENT_PROPERTIES = {
    "schema.registry.url": "url",
    "basic.auth.user.info": "username and password",
    "ssl.ca.location": "ca_file",
    "ssl.certificate.location": "cert_file",
    "ssl.key.location": "key_file",
    "ssl.key.password": "key_password",
}


def _refuse_reserved(properties: dict[str, str]) -> dict[str, str]:
    for key, value in properties.items():
        # That is the assignment strategy that Sketchpipe sets, so naming it does no harm.
        if key in _RESERVED_PROPERTIES and value != "cooperative-sticky":
            raise OptionError(key, _RESERVED_PROPERTIES[key])
    return properties


KafkaProperties = Annotated[dict[str, str], AfterValidator(_refuse_reserved)]


def _check_topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("a topic's name has up to 249 letters, digits, '.', '_' and '-'")
    return name


def _require_compaction(settings: dict[str, str]) -> dict[str, str]:
    if settings.get("cleanup.policy", "compact") != "compact":
        raise OptionError("cleanup.policy", "must be compact, or Kafka deletes old state; remove it")
    return settings


class StateTopicConfig(Section):
    """The topic that holds the checkpoints. All but `name` apply only when the service creates it."""

    name: Annotated[str, AfterValidator(_check_topic_name)] | None = None
    partitions: Annotated[int, Field(ge=1, le=10_000)] = 4
    replication_factor: Annotated[int, Field(ge=1, le=100)] | None = None
    config: Annotated[dict[str, str], AfterValidator(_require_compaction)] = Field(default_factory=dict)

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class CheckpointConfig(Section):
    """How often state is saved, and where."""

    interval: DurationKey = parse_duration("10s")
    topic: StateTopicConfig = Field(default_factory=StateTopicConfig)


def _refuse_blank(data: Any, *keys: str) -> Any:
    """Refuses these keys if they are blank.

    Elsewhere a blank key means its default, which here would silently switch off TLS or the token.
    """
    for key in keys:
        if isinstance(data, dict) and key in data and data[key] in (None, ""):
            raise OptionError(key, "is blank; fill it in, or remove the key to do without")
    return data


def _check_token(token: str) -> str:
    # A secret that was made from a file often ends in a newline.
    token = token.strip()
    if not re.fullmatch(r"[!-~]{16,}", token):
        raise ValueError("use at least 16 ASCII characters and no spaces, as from `openssl rand -hex 16`")
    return token


class TlsConfig(Section):
    """The HTTP listener's certificate, and the authority that signs its clients' certificates, if any."""

    cert_file: Path
    key_file: Path
    client_ca_file: Path | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        return _refuse_blank(data, *cls.model_fields)


class MetricsConfig(Section):
    """Where the HTTP listener listens, and who may read from it."""

    listen: AddressKey = parse_address("127.0.0.1:9737")
    tls: TlsConfig | None = None
    token: Annotated[str, AfterValidator(_check_token)] | None = Field(default=None, repr=False)

    @classmethod
    def expand(cls, data: Any) -> Any:
        return _refuse_blank(data, "tls", "token")

    @property
    def secrets(self) -> list[str]:
        return [self.token] if self.token else []


class LogConfig(Section):
    """The level and format of the service's log."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


def _split_at_commas(value: object) -> object:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def _check_url(url: str) -> str:
    if "@" in url:
        raise ValueError("move the credentials out of the URL, into username and password")
    if not _URL.fullmatch(url):
        raise ValueError("write a URL, such as http://localhost:8081")
    return url


Url = Annotated[str, AfterValidator(_check_url)]


class RegistryConfig(Section):
    """How to reach a Schema Registry and log in to it. A URL alone is the short form."""

    url: Annotated[tuple[Url, ...], BeforeValidator(_split_at_commas), Field(min_length=1)]
    username: str | None = Field(default=None, repr=False)
    password: str | None = Field(default=None, repr=False)
    ca_file: FileKey | None = None
    cert_file: FileKey | None = None
    key_file: FileKey | None = None
    key_password: str | None = Field(default=None, repr=False)
    timeout: DurationKey = parse_duration("5s")

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, str):
            return {"url": data}
        for key in data if isinstance(data, dict) else ():
            if key in _CLIENT_PROPERTIES:
                raise OptionError(key, f"is written here as {_CLIENT_PROPERTIES[key]}")
        return data

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        pairs = ("username", "password"), ("password", "username")
        for key, needed in (*pairs, ("key_file", "cert_file"), ("key_password", "cert_file")):
            if getattr(self, key) and not getattr(self, needed):
                raise OptionError(key, f"needs {needed}; add it")
        return self

    @property
    def user_info(self) -> str | None:
        return f"{self.username}:{self.password}" if self.username else None

    @property
    def secrets(self) -> list[str]:
        """Values that no output may show, among them the login as HTTP's basic scheme encodes it."""
        sent = self.user_info and b64encode(self.user_info.encode(errors="replace")).decode()
        return [secret for secret in (self.password, self.key_password, sent) if secret]
