"""Fetches schemas with Confluent's client, and tells an unknown id from a registry that cannot answer."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple
from uuid import UUID

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from pipeline.config.service import RegistryConfig
from pipeline.core.clock import Clock
from pipeline.core.errors import OptionError, UnavailableError
from pipeline.formats.schemas import MAX_REFERENCES, MAX_SCHEMA_CHARACTERS, SchemaError, SchemaText

_MAX_ID = 2**31 - 1
# The registry's own codes for a subject, a version and a schema that it does not have.
_NOT_FOUND = {40401, 40402, 40403}
_INVALID_VERSION = 42202
# The least time from a failure to the next request.
_RETRY_SECONDS = 1.0
# The name of the schema that was asked for, among the texts of its references.
_MAIN_NAME = "the schema"


class RegisteredSchema(NamedTuple):
    """A schema as the registry has it."""

    format: str
    # What the schema refers to, each after its own references, and last the schema itself.
    texts: list[SchemaText]


class _ForbiddenError(UnavailableError):
    """The login is good, but lacks the right to ask this."""


class Registry:
    """A client of the schema registry.

    It raises UnavailableError if the registry cannot answer, and then for a while without asking again.
    """

    def __init__(self, config: RegistryConfig, clock: Clock) -> None:
        self._clock = clock
        settings = {
            "url": ",".join(config.url),
            "basic.auth.user.info": config.user_info,
            "ssl.ca.location": config.ca_file and str(config.ca_file),
            "ssl.certificate.location": config.cert_file and str(config.cert_file),
            "ssl.key.location": config.key_file and str(config.key_file),
            # With none at all, OpenSSL would ask for the password of a locked key on the terminal.
            "ssl.key.password": config.cert_file and (config.key_password or ""),
            "timeout": config.timeout.seconds,
            # The worker retries, and keeps its place in the group meanwhile.
            "max.retries": 0,
        }
        try:
            self._client = SchemaRegistryClient(
                {key: value for key, value in settings.items() if value is not None}
            )
        except OSError as error:
            raise OptionError(
                "schema_registry",
                f"cannot load the TLS files ({error}); give them as PEM, and check key_password",
            ) from None
        self._name = f"the schema registry at {', '.join(config.url)}"
        self._cached_form: str | None = None
        # The last failure and when to try again, by the subject that it concerns. None stands for all.
        self._failures: dict[str | None, tuple[str, float]] = {}

    def fetch(
        self, schema_id: int | UUID, descriptors: bool, subject: str | None = None
    ) -> RegisteredSchema | None:
        """Returns a schema with its references, or None if the registry says that it has no such schema.

        `descriptors` asks for Protobuf in compiled form.
        """
        for concerned in (None, subject):
            failure, retry_at = self._failures.get(concerned, ("", 0.0))
            if self._clock.monotonic() < retry_at:
                raise UnavailableError(failure)
        form = "serialized" if descriptors else None
        if form != self._cached_form:
            # The client's cache does not tell one form of a schema from another.
            self._client.clear_caches()
            self._cached_form = form
        started = self._clock.monotonic()
        try:
            schema = self._look_up(schema_id, subject, form)
            if schema is None:
                return None
            texts: list[SchemaText] = []
            self._collect(_MAIN_NAME, schema, form, texts, {_MAIN_NAME})
            return RegisteredSchema(str(schema.schema_type).lower(), texts)
        except UnavailableError as error:
            # A registry that is slow to fail is asked more rarely, so that the worker has time for the rest.
            now = self._clock.monotonic()
            retry_at = now + _RETRY_SECONDS * max(1, 3 * (now - started))
            self._failures[subject if isinstance(error, _ForbiddenError) else None] = str(error), retry_at
            raise

    def _look_up(self, schema_id: int | UUID, subject: str | None, form: str | None) -> Any:
        """Asks for a schema under the subject, and then under none. Returns None if it is not found."""
        if isinstance(schema_id, UUID):
            return self._ask(lambda: self._by_guid(schema_id, form), f"the schema {schema_id}")
        if schema_id > _MAX_ID:
            return None

        def under(name: str | None) -> Any:
            what = f"the subject {name}" if name else f"the schema {schema_id}"
            return self._ask(lambda: self._client.get_schema(schema_id, name, form), what)

        if subject is None:
            return under(None)
        # Producers may name subjects after their records, so the topic's subject is only the first guess.
        refusal = None
        try:
            if (schema := under(subject)) is not None:
                return schema
        except _ForbiddenError as error:
            refusal = error
        with suppress(_ForbiddenError):
            if (schema := under(None)) is not None:
                return schema
        if refusal:
            raise refusal
        return None

    def _by_guid(self, guid: UUID, form: str | None) -> Any:
        try:
            return self._client.get_schema_by_guid(str(guid), form)
        except SchemaRegistryError as error:
            if error.http_status_code != 404 or error.error_code in _NOT_FOUND:
                raise
        # A registry too old for GUIDs answers like a wrong URL. A question by id tells the two apart.
        self._client.get_schema(_MAX_ID)
        return None

    def _collect(
        self, name: str, schema: Any, form: str | None, texts: list[SchemaText], seen: set[str]
    ) -> None:
        """Appends the texts of all that the schema refers to, and then its own."""
        if not isinstance(schema.schema_str, str):
            # The client has cached this answer, and would give it for ever.
            self._client.clear_caches()
            raise UnavailableError(f"{self._name} answered without a schema; check its URL")
        for reference in schema.references or ():
            if not (isinstance(reference.name, str) and reference.subject and reference.version is not None):
                raise SchemaError("a reference lacks its name, subject or version")
            if reference.name not in seen:
                if len(seen) > MAX_REFERENCES:
                    raise SchemaError(f"it refers to over {MAX_REFERENCES} others")
                seen.add(reference.name)
                self._collect(reference.name, self._referred_to(reference, form), form, texts, seen)
        texts.append(SchemaText(name, schema.schema_str))
        if sum(len(text) for _, text in texts) > MAX_SCHEMA_CHARACTERS:
            raise SchemaError(f"with its references it has over {MAX_SCHEMA_CHARACTERS:,} characters")

    def _referred_to(self, reference: Any, form: str | None) -> Any:
        subject, version = reference.subject, reference.version
        found = self._ask(
            lambda: self._client.get_version(subject, version, True, form), f"the subject {subject}"
        )
        if found is None:
            raise SchemaError(f"it refers to version {version} of {subject}, which is gone")
        return found.schema

    def _ask(self, request: Callable[[], Any], what: str) -> Any:
        """Makes a request. Returns None for "not found", and raises UnavailableError for other failures."""
        try:
            return request()
        except SchemaRegistryError as error:
            status = error.http_status_code
            if (status == 404 and error.error_code in _NOT_FOUND) or error.error_code == _INVALID_VERSION:
                return None
            answered = f"{self._name} answered with HTTP {status}"
            if status == 403:
                raise _ForbiddenError(
                    f"{answered}; give the credentials in schema_registry the right to read {what}"
                ) from None
            mend = "the credentials in schema_registry" if status == 401 else "it, and its URL"
            raise UnavailableError(f"{answered}; check {mend}") from None
        # The client passes on whatever its HTTP library or a strange answer raises. None of it is the
        # message's fault, so none of it may become a skip.
        except Exception as error:
            raise UnavailableError(
                f"{self._name} gave no usable answer: {str(error) or type(error).__name__}; "
                "check that it is up, and the url and TLS files in schema_registry"
            ) from None
