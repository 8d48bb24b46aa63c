"""Prepares Python data for validation, for a config that a command builds from its flags.

The result is what `yaml_file` would have read, had the data been saved as YAML.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import yaml
from yaml.resolver import Resolver

from pipeline.config.yaml_file import ODD_SPACE, KeyPath, Origin, Unquoted, fill_variables, key_path_text
from pipeline.core.errors import UsageError


@dataclass(frozen=True)
class Verbatim:
    """Wraps a part of the data in which `${...}` is plain text, and no variable."""

    data: object


class _NoFile(Origin):
    """The origin of a config that the user has never seen, so its errors name no file and no line."""

    def error(self, path: Sequence[str | int], message: str) -> UsageError:
        # The command made up the sources. Any other key, such as kafka.sasl.mechanism, tells of a flag.
        if not path or path[0] == "sources":
            return UsageError(message)
        return UsageError(f"{key_path_text(path)}: {message}")


def read_data(data: object) -> tuple[object, Origin]:
    """Returns the data as text, lists and mappings, with its variables filled in."""
    origin = _NoFile("options")

    def read_text(text: str, path: KeyPath, verbatim: bool) -> str:
        if not verbatim and (space := ODD_SPACE.match(text)):
            # A flag that was pasted from a web page may have one in place of the space before it.
            raise origin.error(path, f"replace the character U+{ord(space[0]):04X} with a plain space")
        try:
            return text if verbatim else fill_variables(text)
        except ValueError as error:
            raise origin.error(path, str(error)) from None

    def read(value: object, path: KeyPath, verbatim: bool) -> object:
        if value is None:
            return None
        if isinstance(value, Verbatim):
            return read(value.data, path, verbatim=True)
        if isinstance(value, dict):
            entries = {read_text(key, path, verbatim): child for key, child in value.items()}
            return {key: read(child, (*path, key), verbatim) for key, child in entries.items()}
        if isinstance(value, list | tuple):
            return [read(child, (*path, index), verbatim) for index, child in enumerate(value)]
        if isinstance(value, str):
            text = read_text(value, path, verbatim)
            return text if _needs_quotes(value) else Unquoted(text)
        # A number or a boolean.
        return Unquoted(str(value).lower())

    return read(data, (), verbatim=False), origin


def _needs_quotes(text: str) -> bool:
    """Whether YAML would take the text for a number, a boolean or the like, unless it is quoted."""
    tag: str = Resolver().resolve(yaml.ScalarNode, text, (True, False))  # type: ignore[no-untyped-call]
    return tag != Resolver.DEFAULT_SCALAR_TAG
