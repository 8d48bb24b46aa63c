"""Loads and validates a config.

The first mistake is raised as a UsageError that gives its file, line and key, and says how to fix it.
"""

import re
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pipeline.config.model import Config
from pipeline.config.plain_data import read_data
from pipeline.config.section import NestedError
from pipeline.config.yaml_file import Origin, parse_yaml, read_yaml
from pipeline.core.errors import OptionError, UsageError, choose_from

_MAPPING = "expected keys with values here; check the indentation, and the space after each colon"
# Messages to show instead of pydantic's, by its type of error.
_WORDINGS = {
    "missing": "is required; add it",
    "model_type": _MAPPING,
    "dict_type": _MAPPING,
    "tuple_type": "expected a list; begin each entry with '- '",
    "too_short": "needs at least one entry",
    "string_type": "expected one value here",
    "string_pattern_mismatch": "use a short name of letters, digits, '_', '.' and '-'",
    "int_parsing": "expected a whole number",
    "float_parsing": "expected a number, such as 0.02 or 2%",
    "bool_parsing": "expected true or false",
}


def load_config(path: Path) -> Config:
    """Validates the config in a YAML file."""
    return _validate(*read_yaml(path))


def parse_config(text: str, name: str = "config") -> Config:
    """Validates a config from YAML text. Errors give `name` as its file."""
    return _validate(*parse_yaml(text, name))


def config_from_data(data: dict[str, object]) -> Config:
    """Validates a config that has no file. Its errors, and later ones from its `origin`, name no line."""
    return _validate(*read_data(data))


def _validate(data: object, origin: Origin) -> Config:
    if data is None:
        raise origin.error((), "the file is empty; a config needs `name` and `sources`")
    try:
        config = Config.model_validate(data, context=origin)
    except ValidationError as error:
        raise _explain(error.errors()[0], origin) from None
    config._origin = origin
    _check_unique_names(config)
    _check_fields_are_readable(config)
    return config


def _check_unique_names(config: Config) -> None:
    names: set[str] = set()
    for key, _, sketch in config.sketch_keys():
        if sketch.name in names:
            raise config.origin.error((*key, "name"), f"another sketch is called {sketch.name}; rename one")
        names.add(sketch.name)


def _check_fields_are_readable(config: Config) -> None:
    """Refuses a field that its source's format cannot have, or cannot read for lack of a schema."""
    for key, source, sketch in config.sketch_keys():
        source_key = key[:2]
        # Each field that is read, with the key that names it.
        uses = [((*source_key, "fields", field.text), field) for field in source.fields]
        uses += [(key, field) for field in sketch.paths]
        if source.time:
            uses.append(((*source_key, "time"), source.time))
        for key_path, path in [(key_path, path) for key_path, field in uses for path in field.message_fields]:
            settings = source.format_of(path)
            if settings is None:
                continue
            if cause := settings.why_never_found(path):
                raise config.origin.error(key_path, cause)
            if settings.needs_registry and config.schema_registry is None:
                raise config.origin.error(
                    (*source_key, "key" if settings is source.key else "format"),
                    f"{settings.format} needs a schema; add schema_registry at the top level, or schema_file",
                )


def _explain(fault: ErrorDetails, origin: Origin) -> UsageError:
    """Turns one of pydantic's errors into a message for the user."""
    path = fault["loc"]
    context = fault.get("ctx", {})
    if isinstance(cause := context.get("error"), NestedError):
        return origin.error((*path, *cause.key_path), str(cause))
    if isinstance(cause, ValueError):
        return origin.error((*path, cause.key) if isinstance(cause, OptionError) else path, str(cause))
    if fault["type"] == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        return origin.error(path, f"unknown value; {choose_from(str(fault['input']), choices)}")
    return origin.error(path, _WORDINGS.get(fault["type"], fault["msg"].replace("Input should", "must")))
