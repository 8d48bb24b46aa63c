"""Avro and Protobuf: each message is read with the schema that wrote it, a batch per schema."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

from pipeline.core.messages import Messages
from pipeline.formats.payloads import Payloads, gather, refusal
from pipeline.formats.projection import Projection
from pipeline.formats.records import Decoded, Unusable
from pipeline.formats.registry.frames import frame_of, header_name, parse_frame
from pipeline.formats.registry.lookup import MAX_REMEMBERED, SchemaLookup, bad_schema
from pipeline.formats.schemas import Indexes, Reader, Schema, SchemaError

_NO_FRAME = Unusable("no_schema_id", "the message names no schema; check `format`, or use schema_file")
_FRAMED_HINT = "; it begins like a Schema Registry frame, so try schema_registry in place of schema_file"


class LocalSchemaFormat:
    """Payloads with no frame, all of one schema."""

    def __init__(self, schema: Schema, wanted: Projection) -> None:
        self._read = schema.reader(wanted, ())

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        records = self._read([one or b"" for one in payloads], 0)
        if not all(payloads):
            records = [refusal(one) or record for one, record in zip(payloads, records, strict=True)]
        decoded = gather(records)
        decoded.skips = [
            skip._replace(detail=skip.detail + _FRAMED_HINT)
            if _has_registry_frame(payloads[skip.message] or b"")
            else skip
            for skip in decoded.skips
        ]
        return decoded


def _has_registry_frame(payload: bytes) -> bool:
    """No schema has the id 0: Apicurio's longer id begins so."""
    return frame_of(payload, with_indexes=False) not in (None, bytes(5))


class RegistryFormat:
    def __init__(self, lookup: SchemaLookup, wanted: Projection, part: str) -> None:
        self._lookup = lookup
        self._protobuf = lookup.format_name == "protobuf"
        self._wanted = wanted
        self._part = part
        self._header = header_name(part)
        self._reader = lru_cache(MAX_REMEMBERED)(self._new_reader)

    def __call__(self, payloads: Payloads, messages: Messages) -> Decoded:
        headers = messages.headers()
        in_headers = [dict(one).get(self._header) for one in headers] if any(headers) else []
        usual = frame_of(payloads[0] or b"", self._protobuf)
        known: Any = payloads
        if usual and not any(in_headers) and all(known) and all(map(bytes.startswith, known, repeat(usual))):
            return gather(_read(self._readers([usual], messages)[usual], known, len(usual)))
        records: list[Any] = [None] * len(payloads)
        alike: defaultdict[tuple[bytes, int], list[int]] = defaultdict(list)
        for index, (payload, header) in enumerate(zip(known, in_headers or repeat(None), strict=False)):
            if not payload and (fault := refusal(payload)):
                records[index] = fault
                continue
            # As in Confluent's deserializers, the header outranks what may only look like a frame.
            named = header or payload
            if usual is None or not named.startswith(usual):
                usual = frame_of(named, self._protobuf)
            if usual is None:
                records[index] = _NO_FRAME
            else:
                alike[usual, 0 if header else len(usual)].append(index)
        readers = self._readers([frame for frame, _ in alike], messages)
        for (frame, start), indexes in alike.items():
            own = _read(readers[frame], list(map(known.__getitem__, indexes)), start)
            for index, record in zip(indexes, own, strict=True):
                records[index] = record
        return gather(records)

    def _readers(self, frames: Collection[bytes], messages: Messages) -> dict[bytes, Reader | Unusable]:
        parsed = list(map(parse_frame, frames))
        schemas = self._lookup.find((one.schema_id for one in parsed), messages, self._part)
        readers: dict[bytes, Reader | Unusable] = {}
        for frame, (schema_id, indexes), schema in zip(frames, parsed, schemas, strict=True):
            reader = schema if isinstance(schema, Unusable) else self._reader(schema, indexes)
            readers[frame] = bad_schema(schema_id, reader) if isinstance(reader, str) else reader
        return readers

    def _new_reader(self, schema: Schema, indexes: Indexes) -> Reader | str:
        """Or why there can be none."""
        try:
            return schema.reader(self._wanted, indexes)
        except SchemaError as error:
            return str(error)


def _read(reader: Reader | Unusable, payloads: Sequence[bytes], start: int) -> list[Any]:
    return [reader] * len(payloads) if isinstance(reader, Unusable) else reader(payloads, start)
