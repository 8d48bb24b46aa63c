"""Validates the `schema_registry` key."""

import re
from base64 import b64encode
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pipeline.config.files import FileKey
from pipeline.config.section import Section
from pipeline.config.units import DurationKey, parse_duration
from pipeline.core.errors import OptionError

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
