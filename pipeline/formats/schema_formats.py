"""Parses Avro and Protobuf. Each message is read with the schema that wrote it, all of one schema at once."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

from pipeline.core.messages import Messages
from pipeline.formats.payloads import Payloads, fault_of, gather_records
from pipeline.formats.projection import Projection
from pipeline.formats.records import Decoded, Unusable
from pipeline.formats.registry.frames import frame_of, header_name, parse_frame
from pipeline.formats.registry.lookup import MAX_REMEMBERED, SchemaLookup, bad_schema
from pipeline.formats.schemas import MessageIndexes, Reader, Schema, SchemaError

_NO_FRAME = Unusable("no_schema_id", "the message names no schema; check `format`, or use schema_file")
_FRAMED_HINT = "; it begins like a Schema Registry frame, so try schema_registry in place of schema_file"


class LocalSchemaFormat:
    """Parses payloads that have no frame, all with the schema from the config's `schema_file`."""

    def __init__(self, schema: Schema, projection: Projection) -> None:
        self._read = schema.reader(projection, ())

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        records = self._read([payload or b"" for payload in payloads], 0)
        if not all(payloads):
            records = [fault_of(payload) or record for payload, record in zip(payloads, records, strict=True)]
        decoded = gather_records(records)
        decoded.skips = [
            skip._replace(detail=skip.detail + _FRAMED_HINT)
            if _has_registry_frame(payloads[skip.message] or b"")
            else skip
            for skip in decoded.skips
        ]
        return decoded


def _has_registry_frame(payload: bytes) -> bool:
    """Whether it begins like a registry's frame. The id 0 does not count: Apicurio's longer id begins so."""
    return frame_of(payload, with_indexes=False) not in (None, bytes(5))


class RegistryFormat:
    """Parses payloads that name their schema in a frame or a header, and finds it in the registry."""

    def __init__(self, lookup: SchemaLookup, projection: Projection, part: str) -> None:
        self._lookup = lookup
        self._protobuf = lookup.format_name == "protobuf"
        self._projection = projection
        self._part = part
        self._header = header_name(part)
        self._reader = lru_cache(MAX_REMEMBERED)(self._new_reader)

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        headers = messages.headers()
        in_headers = [dict(pairs).get(self._header) for pairs in headers] if any(headers) else []
        frame = frame_of(payloads[0] or b"", self._protobuf)
        raw: Any = payloads
        # Usually the whole batch has one frame, and no loop is needed.
        if frame and not any(in_headers) and all(raw) and all(map(bytes.startswith, raw, repeat(frame))):
            reader = self._readers([frame], messages)[frame]
            return gather_records(_read(reader, raw, len(frame)))
        return gather_records(self._read_mixed(raw, in_headers, messages))

    def _read_mixed(self, payloads: Any, in_headers: list[bytes | None], messages: Messages) -> list[Any]:
        """Groups the payloads by their frames, reads each group, and returns the results in order."""
        records: list[Any] = [None] * len(payloads)
        last_frame = None
        # The payloads' indexes, by their frame and the byte at which their record begins.
        by_frame: defaultdict[tuple[bytes, int], list[int]] = defaultdict(list)
        for index, (payload, header) in enumerate(zip(payloads, in_headers or repeat(None), strict=False)):
            if not payload and (fault := fault_of(payload)):
                records[index] = fault
                continue
            # As in Confluent's deserializers, the header outranks what may only look like a frame.
            framed = header or payload
            if last_frame is None or not framed.startswith(last_frame):
                last_frame = frame_of(framed, self._protobuf)
            if last_frame is None:
                records[index] = _NO_FRAME
            else:
                by_frame[last_frame, 0 if header else len(last_frame)].append(index)
        readers = self._readers([frame for frame, _ in by_frame], messages)
        for (frame, start), indexes in by_frame.items():
            parsed = _read(readers[frame], list(map(payloads.__getitem__, indexes)), start)
            for index, record in zip(indexes, parsed, strict=True):
                records[index] = record
        return records

    def _readers(self, frames: Collection[bytes], messages: Messages) -> dict[bytes, Reader | Unusable]:
        """Returns the reader for each frame, or the Unusable that skips its messages."""
        parsed = list(map(parse_frame, frames))
        schemas = self._lookup.find((frame.schema_id for frame in parsed), messages, self._part)
        readers: dict[bytes, Reader | Unusable] = {}
        for frame, (schema_id, message_indexes), schema in zip(frames, parsed, schemas, strict=True):
            reader = schema if isinstance(schema, Unusable) else self._reader(schema, message_indexes)
            readers[frame] = bad_schema(schema_id, reader) if isinstance(reader, str) else reader
        return readers

    def _new_reader(self, schema: Schema, message_indexes: MessageIndexes) -> Reader | str:
        """Makes the reader for a schema, or returns the reason why there can be none."""
        try:
            return schema.reader(self._projection, message_indexes)
        except SchemaError as error:
            return str(error)


def _read(reader: Reader | Unusable, payloads: Sequence[bytes], start: int) -> list[Any]:
    return [reader] * len(payloads) if isinstance(reader, Unusable) else reader(payloads, start)
