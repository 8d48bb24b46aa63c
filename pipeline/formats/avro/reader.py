"""Compiles an Avro schema to Python that builds the projection's fields and steps over the rest.

General readers look each field's type up again for every message, which costs several times as much. No text
of a schema enters the source: names, symbols and sizes are passed in as constants.

In the source, `b` is the payload, `p` the position in it, `depth` the nesting so far, and `left[0]` how many
more fields and elements the message may hold. Reading past the end raises IndexError, or fails the last
check, that the record ends where the payload does.
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

from pipeline.core.limits import MAX_NESTING
from pipeline.formats import logical
from pipeline.formats.projection import Projection
from pipeline.formats.schemas import AVRO_VALUES

Lines = list[str]

PRIMITIVES = {"null", "boolean", "int", "long", "float", "double", "bytes", "string"}
# The most branches of a union in one chain of `if` and `elif`. A wider union is halved first.
_MAX_CHAINED_BRANCHES = 8
_WIDTHS = {"boolean": 1, "float": 4, "double": 8}


class TooManyValuesError(Exception):
    """A message holds more values than `AVRO_VALUES` allows for its size."""


def read_long(b: bytes, p: int) -> tuple[int, int]:
    """Returns the zigzag varint at `p`, and the position after it."""
    number = shift = 0
    while (byte := b[p]) > 127:
        number |= (byte & 127) << shift
        shift += 7
        p += 1
        if shift > 63:
            raise ValueError
    number |= byte << shift
    return (number >> 1) ^ -(number & 1), p + 1


def _read_size(b: bytes, p: int) -> tuple[int, int]:
    size, p = read_long(b, p)
    if size < 0:
        raise ValueError
    return size, p


def _read_block(b: bytes, p: int) -> tuple[int, int]:
    """Returns the next block's number of elements, and where they begin.

    A count that is stored as negative is followed by the block's size in bytes.
    """
    count, p = read_long(b, p)
    return (count, p) if count >= 0 else (-count, read_long(b, p)[1])


# The names that the generated source may use.
_RUNTIME = {
    "TooManyValuesError": TooManyValuesError,
    "read_long": read_long,
    "read_size": _read_size,
    "read_block": _read_block,
    # By a size's first byte: the size, if that byte is all of it.
    "SIZES": [None if byte > 127 or byte & 1 else byte >> 1 for byte in range(256)],
    # By a string's first byte: how far it is to the next value, if that byte tells.
    "STRIDES": [0 if byte > 127 or byte & 1 else 1 + (byte >> 1) for byte in range(256)],
    "stride": lambda b, p: sum(_read_size(b, p)) - p,
}
# Statements that read a size into `n`.
_READ_SIZE = ["n = SIZES[b[p]]", "if n is None: n, p = read_size(b, p)", "else: p += 1"]


def compile_reader(
    schema: Any, named: dict[str, Any], projection: Projection
) -> Callable[[bytes, int], object]:
    """Returns a function that reads a payload's record from a given position.

    `named` has the definition of each named type.
    """
    compiler = _Compiler(named)
    free, per_byte, most = AVRO_VALUES
    body = ["depth = 0", f"n = {free} + {per_byte} * (len(b) - p)", f"left = [n if n < {most} else {most}]"]
    body += [*compiler.value(schema, "v", projection), "if p != len(b): raise ValueError", "return v"]
    compiler.define("read(b, p)", body)
    compiler.define_containers()
    read: Callable[[bytes, int], object] = compiler.scope["read"]
    return read


def _indented(lines: Lines) -> Lines:
    return [f" {line}" for line in lines or ["pass"]]


class _Compiler:
    """Writes the source of a reader's functions, and defines them in `scope`."""

    def __init__(self, named: dict[str, Any]) -> None:
        self.scope: dict[str, Any] = dict(_RUNTIME)
        self._named = named
        self._function_names: dict[tuple[int, bool, int], str] = {}
        self._undefined: list[tuple[str, dict[str, Any], bool, Projection]] = []
        self._constant_names: dict[int, str] = {}

    def define(self, signature: str, body: Lines) -> None:
        exec(compile("\n".join([f"def {signature}:", *_indented(body)]), "<avro reader>", "exec"), self.scope)

    def define_containers(self) -> None:
        """Defines the functions that are still owed, in a loop, so that long chains need no deep stack."""
        while self._undefined:
            name, schema, builds, projection = self._undefined.pop()
            write = self._collection if schema["type"] in ("array", "map") else self._record
            body = [f"if depth > {MAX_NESTING}: raise RecursionError", *write(schema, builds, projection)]
            self.define(f"{name}(b, p, depth, left)", [*body, "return v, p" if builds else "return p"])

    def value(self, schema: Any, target: str | None, projection: Projection) -> Lines:
        """Writes statements that move past a value and, given a `target`, leave it in that variable."""
        schema = self._resolved(schema)
        kind = _kind(schema)
        if kind == "union":
            return self._union(schema, target, projection)
        if kind in ("record", "error", "array", "map"):
            call = f"{self._function(schema, target is not None, projection)}(b, p, depth + 1, left)"
            if (
                target
                and projection is None
                and kind == "record"
                and schema.get("connect.name") == logical.VARIABLE_DECIMAL
            ):
                return [f"{target}, p = {call}", f"{target} = {self._constant(_variable_decimal)}({target})"]
            return [f"{target}, p = {call}" if target else f"p = {call}"]
        if kind == "null":
            return [f"{target} = None"] if target else []
        if kind == "enum":
            symbols = self._constant(schema["symbols"])
            return [*_READ_SIZE, f"{target or 'n'} = {symbols}[n]"]
        lines = self._scalar(kind, schema, target)
        # Made even if unused, so that a wrong schema is refused whatever the projection.
        if (convert := _converter(kind, schema)) and target:
            lines.append(f"{target} = {self._constant(convert)}({target})")
        return lines

    def _scalar(self, kind: str, schema: Any, target: str | None) -> Lines:
        if kind in ("int", "long"):
            if target:
                return [f"{target}, p = read_long(b, p)"]
            return ["p = p + 1 if b[p] < 128 else p + 2 if b[p + 1] < 128 else read_long(b, p)[1]"]
        if kind in ("string", "bytes"):
            decode = ".decode('utf-8', 'surrogateescape')" if kind == "string" else ""
            if target:
                return [*_READ_SIZE, f"{target} = b[p:p + n]{decode}", "p += n"]
            return ["p += STRIDES[b[p]] or stride(b, p)"]
        width = int(schema["size"]) if kind == "fixed" else _WIDTHS[kind]
        if width < 0:
            raise ValueError("a fixed has a negative size")
        if not target:
            return [f"p += {width}"]
        taken = "b[p] != 0" if kind == "boolean" else f"b[p:p + {width}]"
        return [f"{target} = {taken}", f"p += {width}", "if p > len(b): raise ValueError"]

    def _union(self, branches: list[Any], target: str | None, projection: Projection) -> Lines:
        if not branches or any(isinstance(branch, list) for branch in branches):
            raise ValueError("a union is empty or holds another")
        # `n` is twice the branch's index, which is how a zigzag varint of one byte stores it.
        small = len(branches) <= 64
        lines = ["n = b[p]", "p += 1"] if small else ["n, p = read_long(b, p)", "n *= 2"]
        return [*lines, *self._choice(list(enumerate(branches)), target, projection)]

    def _choice(self, branches: list[tuple[int, Any]], target: str | None, projection: Projection) -> Lines:
        """Writes statements that read the branch that `n` names."""
        if len(branches) > _MAX_CHAINED_BRANCHES:
            half = len(branches) // 2
            low, high = (
                self._choice(part, target, projection) for part in (branches[:half], branches[half:])
            )
            return [f"if n < {2 * branches[half][0]}:", *_indented(low), "else:", *_indented(high)]
        lines: Lines = []
        for index, branch in branches:
            lines += [f"{'elif' if lines else 'if'} n == {2 * index}:"]
            lines += _indented(self.value(branch, target, projection))
        return [*lines, "else: raise ValueError"]

    def _function(self, schema: dict[str, Any], builds: bool, projection: Projection) -> str:
        """Returns the name of the function that reads a record, array or map.

        Containers are functions so that a type can hold itself. `define_containers` defines them later.
        """
        key = (id(schema), builds, id(projection if builds else None))
        if key not in self._function_names:
            name = self._function_names[key] = f"container{len(self._function_names)}"
            self._undefined.append((name, schema, builds, projection))
        return self._function_names[key]

    def _record(self, schema: dict[str, Any], builds: bool, projection: Projection) -> Lines:
        kinds = [_kind(self._resolved(field["type"])) for field in schema["fields"]]
        fewest_bytes = sum(kind not in ("null", "record", "error", "fixed") for kind in kinds)
        lines = _spend(str(len(kinds)), f"ValueError if len(b) - p < {fewest_bytes} else TooManyValuesError")
        members = []
        for index, field in enumerate(schema["fields"]):
            name = field["name"]
            if builds and (projection is None or name in projection):
                lines += self.value(field["type"], f"v{index}", projection and projection[name])
                members.append(f"{self._constant(name)}: v{index}")
            else:
                lines += self.value(field["type"], None, None)
        return [*lines, f"v = {{{', '.join(members)}}}"] if builds else lines

    def _collection(self, schema: dict[str, Any], builds: bool, projection: Projection) -> Lines:
        key, element = ("k", "e") if builds else (None, None)
        if schema["type"] == "map":
            empty, keep = "{}", "v[k] = e"
            step = [*self.value("string", key, None), *self.value(schema["values"], element, None)]
        else:
            empty, keep = "[]", "v.append(e)"
            step = self.value(schema["items"], element, projection)
        # An element that takes no bytes, or lies past the end, could be "read" 2⁶³ times.
        loop = ["start = p", *step, "if p == start or p > len(b): break", *([keep] if builds else [])]
        block = ["count, p = read_block(b, p)", "if not count: break"]
        block += [*_spend("min(count, len(b) - p)", "TooManyValuesError"), "for _ in range(count):"]
        return [f"v = {empty}", "while True:", *_indented([*block, *_indented(loop)])]

    def _resolved(self, schema: Any) -> Any:
        """Returns the definition of a named type, and any other schema as it is.

        Only a bare name refers to a type. In a definition, `record` is always the keyword.
        """
        return self._named[schema] if isinstance(schema, str) and schema not in PRIMITIVES else schema

    def _constant(self, value: object) -> str:
        """Puts a value into the scope, and returns its name there."""
        name = self._constant_names.setdefault(id(value), f"constant{len(self._constant_names)}")
        self.scope[name] = value
        return name


def _spend(values: str, error: str) -> Lines:
    """Writes statements that take `values` from what the message may hold, and raise `error` past that."""
    return [f"left[0] = n = left[0] - {values}", f"if n < 0: raise {error}"]


def _kind(schema: Any) -> str:
    if isinstance(schema, list):
        return "union"
    return str(schema["type"] if isinstance(schema, dict) else schema)


def _converter(kind: str, schema: Any) -> Callable[[Any], object] | None:
    """Returns the function that turns a raw scalar into its value, or None if it needs none.

    As the specification asks, a logical type that is unknown or does not fit its type is ignored.
    """
    if kind == "float":
        return logical.single_precision
    if kind == "double":
        return lambda data: struct.unpack("<d", data)[0]
    if not isinstance(schema, dict):
        return None
    name = schema.get("logicalType") or logical.CONNECT_NAMES.get(schema.get("connect.name", ""), "")
    if kind in ("bytes", "fixed") and name == "decimal":
        return partial(logical.scaled, scale=schema.get("scale") or 0)
    if kind == "fixed" and name == "uuid" and int(schema["size"]) == 16:
        return logical.uuid_text
    return logical.time_type(name) if kind in ("int", "long") else None


def _variable_decimal(record: dict[str, Any]) -> object:
    unscaled, scale = record.get("value"), record.get("scale")
    return logical.scaled(unscaled, scale) if type(unscaled) is bytes and type(scale) is int else record
