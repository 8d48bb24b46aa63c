"""Validates a config, and words the first fault as file, line, key and mend."""

import re
from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pipeline.config.model import Config
from pipeline.config.plain_data import read_data
from pipeline.config.section import NestedError
from pipeline.config.yaml_file import Origin, parse_yaml, read_yaml
from pipeline.core.errors import OptionError, UsageError, choose_from

_MAPPING = "expected keys with values here; check the indentation, and the space after each colon"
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
    return _validate(*read_yaml(path))


def parse_config(text: str, name: str = "config") -> Config:
    return _validate(*parse_yaml(text, name))


def config_from_data(data: Mapping[str, object]) -> Config:
    """Validates a config that has no file. Its errors, and later ones from its `origin`, name no line."""
    return _validate(*read_data(dict(data)))


def _validate(data: object, origin: Origin) -> Config:
    if data is None:
        raise origin.error((), "the file is empty; a config needs `name` and `sources`")
    try:
        config = Config.model_validate(data, context=origin)
    except ValidationError as error:
        raise _explain(error.errors()[0], origin) from None
    config._origin = origin
    _check_names(config)
    _check_formats(config)
    return config


def _check_names(config: Config) -> None:
    names: set[str] = set()
    for key, _, sketch in config.sketch_keys():
        if sketch.name in names:
            raise config.origin.error((*key, "name"), f"another sketch is called {sketch.name}; rename one")
        names.add(sketch.name)


def _check_formats(config: Config) -> None:
    for key, source, sketch in config.sketch_keys():
        places = [((*key[:2], "fields", path.text), path) for path in source.fields]
        places += [(key, path) for path in sketch.paths]
        places += [((*key[:2], "time"), source.time)] if source.time else []
        for place, path in [(place, origin) for place, one in places for origin in one.origins]:
            written = source.format_of(path)
            if written is None:
                continue
            if cause := written.why_never_found(path):
                raise config.origin.error(place, cause)
            if written.needs_registry and config.schema_registry is None:
                raise config.origin.error(
                    (*key[:2], "key" if written is source.key else "format"),
                    f"{written.format} needs a schema; add schema_registry at the top level, or schema_file",
                )


def _explain(fault: ErrorDetails, origin: Origin) -> UsageError:
    path = fault["loc"]
    context = fault.get("ctx", {})
    if isinstance(cause := context.get("error"), NestedError):
        return origin.error((*path, *cause.place), str(cause))
    if isinstance(cause, ValueError):
        return origin.error((*path, cause.key) if isinstance(cause, OptionError) else path, str(cause))
    if fault["type"] == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        return origin.error(path, f"unknown value; {choose_from(str(fault['input']), choices)}")
    return origin.error(path, _WORDINGS.get(fault["type"], fault["msg"].replace("Input should", "must")))
