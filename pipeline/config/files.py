"""Validates the keys that name a file. A relative path starts at the config's folder."""

from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from pipeline.config.yaml_file import Origin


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
