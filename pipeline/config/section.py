"""Defines the base class of every mapping in a config, and the helpers that their validators share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo, model_validator

from pipeline.config.yaml_file import Origin
from pipeline.core.errors import OptionError, choose_from


class NestedError(ValueError):
    """A key deeper inside a section is wrong. `key_path` leads from the section to that key."""

    def __init__(self, key_path: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.key_path = key_path


def refuse_unknown_keys(given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for key in given:
        if key not in known:
            raise OptionError(key, f"unknown key; {choose_from(key, known)}")


def as_list(value: object) -> object:
    """Lets one value stand where a list is expected."""
    return [value] if isinstance(value, str) else value


class Section(BaseModel):
    """A mapping in a config. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, data: Any) -> Any:
        data = cls.expand(data)
        if not isinstance(data, dict):
            return data
        refuse_unknown_keys(data, cls.model_fields)
        # A key with nothing after it means the default.
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Rewrites the raw value before it is validated, as from a short form to this section's keys."""
        return data


def _existing_file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value:
        raise ValueError("write a file's path")
    folder = Path(info.context.name).parent if isinstance(info.context, Origin) else Path()
    path = folder / value
    try:
        path.open("rb").close()
    except OSError as error:
        raise ValueError(
            f"cannot read {path}: {error.strerror}; a relative path starts at the config's folder"
        ) from None
    return path


FileKey = Annotated[Path, PlainValidator(_existing_file, json_schema_input_type=str)]
