"""Defines the top level of a config."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from pipeline.config.section import Section
from pipeline.config.service import (
    SECRET_PROPERTY,
    CheckpointConfig,
    KafkaProperties,
    LogConfig,
    MetricsConfig,
    RegistryConfig,
)
from pipeline.config.sketch import SketchConfig
from pipeline.config.source import STATE_TOPIC_SUFFIX, SourceConfig
from pipeline.config.units import DurationKey, SizeKey, parse_duration
from pipeline.config.yaml_file import KeyPath, Origin
from pipeline.core.errors import OptionError


class Config(Section):
    """A whole pipeline's validated config. Get one from `pipeline.config.load`."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,199}$")]
    kafka: KafkaProperties = Field(default_factory=dict, repr=False)
    schema_registry: RegistryConfig | None = None
    start: Literal["earliest", "latest"] = "earliest"
    clock: Literal["wall", "stream"] = "wall"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    max_future: DurationKey = parse_duration("5m")
    max_memory: SizeKey | None = None
    on_data_loss: Literal["continue", "fail"] = "continue"
    checkpoint: CheckpointConfig = Field(default_factory=CheckpointConfig)
    metrics: MetricsConfig = Field(default_factory=MetricsConfig)
    log: LogConfig = Field(default_factory=LogConfig)
    sources: Annotated[tuple[SourceConfig, ...], Field(min_length=1)]

    _origin: Origin = PrivateAttr(default_factory=lambda: Origin("config"))

    @classmethod
    def expand(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        # As in Compose files, keys that begin with x- hold anchors.
        return {key: value for key, value in data.items() if not key.startswith("x-")}

    @model_validator(mode="after")
    def _check_state_topic_is_no_input(self) -> Self:
        if any(topic == self.state_topic for _, topic in self.topic_keys()):
            raise OptionError(
                "checkpoint", f"the state topic {self.state_topic} is also an input; name another"
            )
        return self

    @property
    def origin(self) -> Origin:
        """Where the config came from. Use `origin.error` for a mistake that is found after loading."""
        return self._origin

    @property
    def state_topic(self) -> str:
        return self.checkpoint.topic.name or self.name + STATE_TOPIC_SUFFIX

    @property
    def secrets(self) -> list[str]:
        """Values that no output may show."""
        kafka = [value for key, value in self.kafka.items() if SECRET_PROPERTY.search(key)]
        registry = self.schema_registry.secrets if self.schema_registry else []
        return [secret for secret in (*kafka, *registry, *self.metrics.secrets) if secret]

    def reads(self, topic: str) -> bool:
        """Whether any source takes the topic as input."""
        return topic != self.state_topic and any(source.reads(topic) for source in self.sources)

    def topic_keys(self) -> Iterator[tuple[KeyPath, str]]:
        """Yields each topic name or pattern, after its key path."""
        for source_index, source in enumerate(self.sources):
            for index, topic in enumerate(source.topics):
                yield ("sources", source_index, "topics", index), topic

    def sketch_keys(self) -> Iterator[tuple[KeyPath, SourceConfig, SketchConfig]]:
        """Yields each sketch, after its key path and its source."""
        for source_index, source in enumerate(self.sources):
            for index, sketch in enumerate(source.sketches):
                yield ("sources", source_index, "sketches", index), source, sketch
