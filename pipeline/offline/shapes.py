"""What one message looks like: its wrappers and its format."""

import re
from typing import NamedTuple

from pipeline.core.limits import MAX_ARRAY_ELEMENTS
from pipeline.formats import wrappers
from pipeline.formats.binary import begins_with_map, value_ends
from pipeline.formats.charsets import DAMAGE, decode_text
from pipeline.formats.csv import read_rows
from pipeline.formats.json import read_tolerantly
from pipeline.formats.logfmt import read_logfmt
from pipeline.formats.records import Unusable
from pipeline.formats.registry.frames import frame_of
from pipeline.formats.splitting import next_piece, read_varint, split_by_lengths
from pipeline.transforms.patterns import BUILT_IN, compile_pattern

_DELIMITERS = "\t,;|"
_FIXED_WIDTHS = {1: 8, 5: 4}


class Shape(NamedTuple):
    # Keys of a source. `format` may also be "framed" or "binary", and `columns` is their number.
    keys: tuple[tuple[str, str], ...]
    has_lines: bool = False
    # What begins with the Schema Registry's frame.
    frame: bytes = b""

    def within(self, **keys: str) -> "Shape":
        return self._replace(keys=(*self.keys, *keys.items()))

    @property
    def format(self) -> str:
        return dict(self.keys)["format"]


def _shape(name: str, has_lines: bool = False, /, **keys: str) -> Shape:
    return Shape((("format", name), *keys.items()), has_lines)


def shape_of(value: bytes, header: bytes | None, encoding: str) -> Shape:
    shape = _unwrapped_shape(value, header, encoding)
    if shape.keys == (("format", "text"),) and len(value) >= 8 and (inner := wrappers.without_base64(value)):
        # Any long word is base64 of something, so what is inside has to be unmistakable.
        inside = _unwrapped_shape(inner, header, encoding)
        is_plain = inside.keys in ((("format", "binary"),), (("format", "text"),))
        if not is_plain or (inside.format == "text" and inner.isascii() and b" " in inner):
            return inside.within(unwrap="base64")
    return shape


def _unwrapped_shape(value: bytes, header: bytes | None, encoding: str) -> Shape:
    if body := wrappers.without_glue_frame(value):
        index = read_varint(body, 0)
        return _framed(body, bool(index) and _is_protobuf(body[index[1] :] if index else b"")).within(
            frame="glue"
        )
    if value.startswith(bytes(5)) and (body := wrappers.without_apicurio_frame(value)):
        name = next_piece(body, 0)
        named = name is not None and re.fullmatch(rb"\n.\w+", body[slice(*name)], re.DOTALL) is not None
        return _framed(body, named).within(frame="apicurio")
    value = wrappers.decompressed(value)
    document = read_tolerantly(value, encoding)
    if isinstance(document, dict | list):
        return _shape("json")
    if frame_of(header or value, with_indexes=False):
        return _shape("framed")._replace(frame=header or value)
    if not isinstance(document, Unusable):
        return _shape("json")
    if begins_with_map(value) and value_ends(value, MAX_ARRAY_ELEMENTS)[-1:] == [len(value)]:
        return _shape("msgpack")
    text = decode_text(value, encoding).strip("\r\n")
    is_text = "".join(text.replace(DAMAGE, "").split()).isprintable()
    pieces = split_by_lengths(value)
    if all(pieces) and all(isinstance(read_tolerantly(one, encoding), dict) for one in pieces):
        return _shape("json", split="length_prefixed")
    if not is_text and all(pieces) and all(map(_is_protobuf, pieces)):
        return _shape("protobuf", split="length_prefixed")
    shape = _text_shape(text.split("\n", 100)[:100])
    return shape if is_text or "pattern" in dict(shape.keys) else _shape("binary")


def _framed(body: bytes, is_protobuf: bool) -> Shape:
    is_json = isinstance(read_tolerantly(body, "utf-8"), dict)
    return _shape("json" if is_json else "protobuf" if is_protobuf else "avro")


def _text_shape(lines: list[str]) -> Shape:
    for name in BUILT_IN:
        if matches := sum(bool(compile_pattern(name).search(line)) for line in lines):
            return _shape("text", matches > 1, pattern=name)
    first = lines[0].rstrip("\r")
    event = read_logfmt(first)
    if isinstance(event, dict) and re.match(r"[\w.@/-]+=[^=]", first):
        pairs = sum(value is not True for value in event.values())
        if 2 * pairs > len(event):
            return _shape("logfmt")
    for delimiter in _DELIMITERS:
        if delimiter in first and f"{delimiter} " not in first:
            _, cells = next(read_rows(lines, delimiter, spaced=False))
            if isinstance(cells, list) and len(cells) > 1:
                own = {} if delimiter == "," else {"delimiter": delimiter}
                return _shape("csv", columns=str(len(cells)), **own)
    # The lines of a stack trace are indented.
    return _shape("text", len(lines) > 1 and not any(line[:1].isspace() for line in lines))


def _is_protobuf(data: bytes) -> bool:
    """Whether it is a row of numbered fields, each of a known wire type, that ends where it should."""
    position = 0
    while position < len(data):
        if (tag := read_varint(data, position)) is None or tag[0] < 8:
            return False
        kind, position = tag[0] & 7, tag[1]
        if kind in _FIXED_WIDTHS:
            position += _FIXED_WIDTHS[kind]
        elif kind in (0, 2) and (found := (next_piece if kind else read_varint)(data, position)):
            position = found[1]
        else:
            return False
    return position == len(data) > 0
