"""The base of every mapping in a config."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from pipeline.core.errors import OptionError, choose_from


class NestedError(ValueError):
    """As OptionError, for a key that lies deeper. `place` has the keys from the section to it."""

    def __init__(self, place: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.place = place


def refuse_unknown_keys(given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for key in given:
        if key not in known:
            raise OptionError(key, f"unknown key; {choose_from(key, known)}")


def as_list(value: object) -> object:
    """Lets one value stand where a list is expected."""
    return [value] if isinstance(value, str) else value


class Section(BaseModel):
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
        """Turns a short form into the keys of this section."""
        return data
