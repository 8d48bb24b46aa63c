"""Gathers the compiled files of a Protobuf schema, from whichever mix of text and descriptors it comes as."""

import re
from base64 import b64decode
from collections.abc import Iterable, Sequence
from importlib import import_module
from importlib.util import find_spec

from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError
from google.protobuf.runtime_version import VersionError

from pipeline.formats.protobuf.protoc import compile_texts, imports_of
from pipeline.formats.schemas import SchemaText

# Files that a registry expects its clients to have.
_BUILT_IN = re.compile(r"(google/(?:protobuf|type|api|rpc)|confluent|confluent/types?)/(\w+)\.proto")


def files_of(texts: Sequence[SchemaText]) -> list[FileDescriptorProto]:
    """Returns the texts' descriptors, compiling those that are .proto text. The last text's comes last."""
    files = {name: file for name, text in texts if (file := _descriptor(name, text)) is not None}
    if sources := [schema_text for schema_text in texts if schema_text.name not in files]:
        given = {name for name, _ in texts}
        needed = [name for file in files.values() for name in file.dependency]
        imported = [name for _, text in sources for name in imports_of(text)]
        known = [*files.values(), *_built_ins([*needed, *imported], given)]
        roots = [name for name, _ in sources if name in needed or name == texts[-1].name]
        if roots:
            files |= {file.name: file for file in compile_texts(sources, known, roots)}
    main = files.pop(texts[-1].name)
    return [*files.values(), main]


def _descriptor(name: str, text: str) -> FileDescriptorProto | None:
    """Reads a text as a descriptor in base64, or returns None if it is not one.

    No .proto text is valid base64, for it has a semicolon or a brace.
    """
    try:
        file = FileDescriptorProto.FromString(b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None
    file.name = name
    return file


def _built_ins(names: Iterable[str], given: set[str]) -> list[FileDescriptorProto]:
    """Returns the built-in files among `names`, and those that they import, except any that are `given`."""
    files, waiting, seen = [], list(names), set(given)
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            if (file := built_in(name)) is not None:
                files.append(file)
                waiting += file.dependency
    return files


def built_in(name: str) -> FileDescriptorProto | None:
    """Returns a file that clients are expected to have, from its Python package, or None for any other.

    Raises ImportError if the package that should have the file is missing, which is no schema's fault.
    """
    if not (match := _BUILT_IN.fullmatch(name)):
        return None
    package = match[1].replace("/", ".").replace("confluent", "confluent_kafka.schema_registry.confluent")
    module = f"{package}.{match[2]}_pb2"
    if find_spec(module) is None:
        return None
    try:
        file = FileDescriptorProto.FromString(import_module(module).DESCRIPTOR.serialized_pb)
    except VersionError:
        raise ImportError(name="protobuf, in a newer version") from None
    file.name = name
    return file
