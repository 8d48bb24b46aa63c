"""Loads Protobuf schemas, from a registry, a .proto file or a descriptor set."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from pipeline.core.errors import choose_from
from pipeline.formats.payloads import collect_results
from pipeline.formats.projection import Projection
from pipeline.formats.protobuf.columns import plain_values
from pipeline.formats.protobuf.cost import CostCheck
from pipeline.formats.protobuf.files import built_in, files_of
from pipeline.formats.protobuf.protoc import read_with_imports
from pipeline.formats.records import Unusable
from pipeline.formats.schemas import PROTOBUF_VALUES, MessageIndexes, Reader, SchemaError, SchemaText
from pipeline.formats.splitting import varint

_INVALID = Unusable("invalid_protobuf", "the bytes do not fit the Protobuf schema, or are nested too deeply")
# Parsed messages are large, so only this many are kept at once.
_AT_ONCE = 1024


class ProtobufSchema:
    """A loaded Protobuf schema, which makes readers as `Schema` describes.

    Messages are of `message_type`, or else of the type in the last file that their message indexes name.
    """

    def __init__(self, files: Sequence[FileDescriptorProto], message_type: str | None = None) -> None:
        self._pool = DescriptorPool()
        self._files = {file.name: file for file in files}
        self._added: set[str] = set()
        self._main = files[-1]
        self._message_type = message_type
        self._types: list[Any] = []
        try:
            for file in files:
                self._add(file.name)
        except RecursionError:
            raise SchemaError("its imports are nested too deeply") from None
        self._cost = CostCheck(self._types)
        self._classes = list(map(_class_of, self._types))

    @classmethod
    def from_registry(cls, texts: Sequence[SchemaText]) -> Self:
        return cls(files_of(texts))

    @classmethod
    def from_file(cls, path: Path, message_type: str | None) -> Self:
        """Loads a descriptor set or a .proto file. `message_type` may leave out the package.

        It may be None if there is only one type to choose.
        """
        files: list[FileDescriptorProto] = []
        with suppress(DecodeError):
            files = list(FileDescriptorSet.FromString(path.read_bytes()).file)
        if not any(file.message_type for file in files):
            if path.suffix.lower() != ".proto":
                raise SchemaError(
                    "not a descriptor set, as protoc --include_imports --descriptor_set_out makes; "
                    "the name of a file of text must end in .proto"
                )
            files = files_of(read_with_imports(path))
            if message_type is None and len(files[-1].message_type) == 1:
                message_type = next(iter(_type_names(files[-1].package, files[-1].message_type)))
        names = [name for file in files for name in _type_names(file.package, file.message_type)]
        user_types = [name for name in names if not name.startswith(("google.", "confluent."))]
        if not user_types and message_type not in names:
            raise SchemaError("it defines no message")
        fitting = [
            name for name in user_types if message_type is None or f".{name}".endswith(f".{message_type}")
        ]
        if message_type not in names and len(fitting) != 1:
            raise SchemaError(
                f"name one of its types in message_type; {choose_from(message_type or '', user_types)}"
            )
        return cls(files, message_type if message_type in names else fitting[0])

    def _add(self, name: str) -> None:
        """Adds a file to the pool, after the files that it imports."""
        if name in self._added:
            return
        self._added.add(name)
        file = (self._files.get(name) or built_in(name)) if isinstance(name, str) else None
        if file is None:
            raise SchemaError(
                f"it imports {name}, which is missing; for a descriptor set, use --include_imports"
            )
        for dependency in file.dependency:
            self._add(dependency)
        _drop_extensions(file, file.message_type)
        try:
            self._pool.Add(file)
        except TypeError as error:
            raise SchemaError(f"not a Protobuf schema: {error}") from None
        waiting = list(self._pool.FindFileByName(name).message_types_by_name.values())
        while waiting:
            message_type = waiting.pop()
            self._types.append(message_type)
            waiting += message_type.nested_types
            if message_type.GetOptions().map_entry and [field.name for field in message_type.fields] != [
                "key",
                "value",
            ]:
                raise SchemaError(f"not a Protobuf schema: {message_type.full_name} is no entry of a map")

    def reader(self, projection: Projection, message_indexes: MessageIndexes) -> Reader:
        descriptor = self._pool.FindMessageTypeByName(self._message_type or self._type_at(message_indexes))
        # The whole type is parsed, so that which messages are valid does not depend on the projection.
        parse = GetMessageClass(descriptor).FromString

        def read_bodies(bodies: list[bytes]) -> list[Any]:
            costly = self._cost.too_costly(bodies, descriptor.full_name)
            for index in costly:
                bodies[index] = b""
            parsed, failed = collect_results(map(parse, bodies), (DecodeError,), lambda *_: parse(b""))
            records = plain_values(parsed, descriptor, projection)
            for index in failed:
                records[index] = _INVALID
            for index in costly:
                records[index] = PROTOBUF_VALUES.exceeded
            return records

        def read_payloads(payloads: Sequence[bytes], start: int) -> list[Any]:
            body_of = itemgetter(slice(start, None))
            records: list[Any] = []
            for first in range(0, len(payloads), _AT_ONCE):
                records += read_bodies(list(map(body_of, payloads[first : first + _AT_ONCE])))
            return records

        return read_payloads

    def type_mark(self, frame: str) -> bytes:
        descriptor = self._pool.FindMessageTypeByName(self._message_type or "")
        if frame == "glue":
            # The type's index among all the types of its file, sorted by name.
            names = sorted(
                other.full_name for other in self._types if other.file.name == descriptor.file.name
            )
            return varint(names.index(descriptor.full_name))
        # Apicurio writes a length, and then a message that has the type's name as field 1.
        named = b"\n" + varint(len(descriptor.name)) + descriptor.name.encode()
        return varint(len(named)) + bytes(named)

    def _type_at(self, message_indexes: MessageIndexes) -> str:
        """Returns the full name of the type that the message indexes lead to."""
        names, types = [self._main.package], self._main.message_type
        for index in message_indexes:
            if not 0 <= index < len(types):
                raise SchemaError(f"it has no message type at {list(message_indexes)}")
            names.append(types[index].name)
            types = types[index].nested_type
        return ".".join(filter(None, names))


def _type_names(scope: str, types: Iterable[Any]) -> Iterable[str]:
    for message_type in types:
        if not message_type.options.map_entry:
            name = f"{scope}.{message_type.name}".lstrip(".")
            yield name
            yield from _type_names(name, message_type.nested_type)


def _class_of(message_type: Any) -> Any:
    # The library makes this class and then, by recursion, those of its fields. A long chain of types cuts
    # that short, which does no harm, since this is called for every type.
    with suppress(RecursionError):
        GetMessageClass(message_type)
    return GetMessageClass(message_type)


def _drop_extensions(scope: Any, types: Iterable[Any]) -> None:
    """Removes all extensions. No path leads to one, so the parser need not build them."""
    scope.ClearField("extension")
    for message_type in types:
        _drop_extensions(message_type, message_type.nested_type)
