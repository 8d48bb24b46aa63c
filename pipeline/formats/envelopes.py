"""Takes events out of the wrappers of Kafka Connect and Debezium, in whatever format they come."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

from pipeline.config.fields import PathStep
from pipeline.config.format import CHANGE_FIELDS, FormatConfig
from pipeline.core.labels import utf8
from pipeline.core.messages import Skip
from pipeline.formats.connect_types import ConnectTypes
from pipeline.formats.json import read_tolerantly
from pipeline.formats.projection import projection_of
from pipeline.formats.records import Decoded, Documents, Records

Steps = Sequence[PathStep]
_NO_ROW = "the message has no row in `after` or `before`: a heartbeat, a truncation, or not Debezium's"


class Envelope:
    """Takes the config's envelope off records, if it has one, so that `paths` lead into what is inside."""

    def __init__(self, config: FormatConfig, paths: list[Steps]) -> None:
        self._kind = config.envelope
        if self._kind == "debezium":
            of_change = [
                (CHANGE_FIELDS[str(path[0])], *path[1:])
                for path in paths
                if path and path[0] in CHANGE_FIELDS
            ]
            paths = [*of_change, *((side, *path) for path in paths for side in ("after", "before"))]
        # What the format has to build.
        self.projection = projection_of(
            [*paths, *(("payload", *path) for path in paths)] if self._kind else paths
        )
        # The top-level names that the format may leave as unparsed JSON.
        self.unparsed: list[str] = []
        self._types = ConnectTypes(projection_of(paths)) if self._kind and config.format == "json" else None
        if self._types and self.projection is not None:
            self.unparsed = [] if "schema" in self.projection else ["schema"]
            self.projection["schema"] = None

    def take_off(self, decoded: Decoded) -> Decoded:
        """Returns the records inside the envelopes. A change of Debezium's that has no row is skipped."""
        if self._kind is None:
            return decoded
        inside = decoded.records.member("payload")
        if self._types and inside.count(None) < len(inside):
            inside = self._types(inside, decoded.records.member("schema"))
        payloads = _ConnectPayloads(decoded.records, inside)
        if self._kind == "connect":
            return Decoded(payloads, decoded.origins, decoded.skips)
        sides = zip(payloads.member("after"), payloads.member("before"), strict=True)
        rows = [before if after is None else after for after, before in sides]
        kept = [type(row) is dict for row in rows]
        if not all(kept):
            rows = _parse_json_rows(rows)
            kept = [type(row) is dict for row in rows]
        origins = decoded.origins or range(len(rows))
        lost = [
            Skip("no_row", _NO_ROW, origin) for origin, keep in zip(origins, kept, strict=True) if not keep
        ]
        return Decoded(
            _ChangedRows(payloads, rows, kept), list(compress(origins, kept)), decoded.skips + lost
        )


def _parse_json_rows(column: list[Any]) -> list[Any]:
    """Parses the rows that are strings of JSON, which is how the connector for MongoDB sends a document."""
    return [read_tolerantly(utf8(row), "utf-8") if type(row) is str else row for row in column]


class _ConnectPayloads:
    """Each record's `payload`, or the record itself where the converter wrote no wrapper."""

    def __init__(self, outer: Records, payloads: list[Any]) -> None:
        self._outer = outer
        self._payloads = payloads

    def __len__(self) -> int:
        return len(self._payloads)

    def member(self, name: str) -> list[Any]:
        inner = Documents(self._payloads).member(name)
        return self._or_unwrapped(inner, self._outer.member(name)) if None in self._payloads else inner

    def whole(self) -> list[Any]:
        return self._or_unwrapped(self._payloads, self._outer.whole())

    def _or_unwrapped(self, inner: list[Any], outer: list[Any]) -> list[Any]:
        return [
            b if payload is None else a for payload, a, b in zip(self._payloads, inner, outer, strict=True)
        ]


class _ChangedRows:
    """The row of each change: as it is afterwards, or for a delete, as it was."""

    def __init__(self, changes: Records, rows: list[Any], kept: list[bool]) -> None:
        self._changes = changes
        self._rows = Documents(list(compress(rows, kept)))
        self._kept = kept

    def __len__(self) -> int:
        return len(self._rows)

    def member(self, name: str) -> list[Any]:
        if name in CHANGE_FIELDS:
            column = list(compress(self._changes.member(CHANGE_FIELDS[name]), self._kept))
            return _parse_json_rows(column) if name in ("__before", "__after") else column
        return self._rows.member(name)

    def whole(self) -> list[Any]:
        return self._rows.whole()
