"""The records that a format makes of messages, and how a field is found in them, a column at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, islice, repeat, takewhile
from typing import Any, Protocol

from pipeline.config.fields import Having, PathStep
from pipeline.core.messages import Messages, Skip
from pipeline.transforms.numbers import number_text, read_number


@dataclass(frozen=True)
class Unusable:
    """Stands in for a value or a message that is there but cannot be counted, and says why."""

    reason: str
    detail: str


class Records(Protocol):
    """The records of a batch, which are read a column at a time."""

    def __len__(self) -> int: ...

    def member(self, name: str) -> list[Any]:
        """Returns each record's value under a top-level name, or None."""

    def whole(self) -> list[Any]:
        """Returns each record itself."""


class Documents:
    """Records that are plain Python values."""

    def __init__(self, documents: list[Any]) -> None:
        self._documents = documents

    def __len__(self) -> int:
        return len(self._documents)

    def member(self, name: str) -> list[Any]:
        try:
            return list(map(dict.get, self._documents, repeat(name)))
        except TypeError:
            return [
                record.get(name) if type(record) is dict else _only_unusable(record)
                for record in self._documents
            ]

    def whole(self) -> list[Any]:
        return self._documents


@dataclass
class Decoded:
    """What a format makes of a batch: its records, and the skips of what could not be read."""

    records: Records
    # The message of each record, in order. None when every message gave exactly one.
    origins: list[int] | None = None
    skips: list[Skip] = field(default_factory=list)


# Parses payloads, a record or several from each. Never raises for what a message holds. Raises
# UnavailableError if it needs a server that is down.
Format = Callable[[Sequence[bytes | None], Messages], Decoded]


def leading_names(steps: Sequence[PathStep]) -> list[str]:
    """Lists the top-level names that a path may begin with, since a name may hold dots: a, a.b, a.b.c."""
    names = [str(step) for step in takewhile(lambda step: isinstance(step, str), steps)]
    return [".".join(names[:length]) for length in range(1, len(names) + 1)]


def find(records: Records, steps: Sequence[PathStep]) -> list[Any]:
    """Returns each record's value at a path that has no `[]`, or None. Nesting wins over a name with dots."""
    if not steps:
        return records.whole()
    if isinstance(index := steps[0], int):
        elements = [
            array[index] if type(array) is list and index < len(array) else _only_unusable(array)
            for array in records.whole()
        ]
        return find(Documents(elements), steps[1:])
    if isinstance(having := steps[0], Having):
        return find(Documents(_first_having(records.whole(), having)), steps[1:])
    found: list[Any] | None = None
    for length, name in enumerate(leading_names(steps), start=1):
        members = records.member(name)
        if _all_absent(members):
            continue
        column = find(Documents(members), steps[length:])
        found = (
            column if found is None else [b if a is None else a for a, b in zip(found, column, strict=True)]
        )
        if length == len(steps) or None not in found:
            break
    return [None] * len(records) if found is None else found


def _first_having(arrays: list[Any], having: Having) -> list[Any]:
    """Returns each array's first element whose member has the value. A lone object is an array of one."""
    lists = [array if type(array) is list else [array] for array in arrays]
    members = iter(find(Documents(list(chain.from_iterable(lists))), having.member.split(".")))
    equals = _equal_values(having.value)
    found = []
    for array, elements in zip(arrays, lists, strict=True):
        pairs = zip(elements, list(islice(members, len(elements))), strict=True)
        fitting = (element for element, member in pairs if member in equals.get(type(member), ()))
        found.append(next(fitting, _only_unusable(array)))
    return found


def _equal_values(text: str) -> dict[type, list[object]]:
    """Returns, by type, the values that are the same item as `text`."""
    equals: dict[type, list[object]] = {str: [text], bytes: [text.encode(errors="surrogatepass")]}
    if text in ("true", "false"):
        equals[bool] = [text == "true"]
    if (number := read_number(text)) is not None and number_text(number) == text:
        equals |= {int: [number], Decimal: [number], float: [float(number)]}
    return equals


def _all_absent(column: list[Any]) -> bool:
    return not column or (column[0] is None and column.count(None) == len(column))


def _only_unusable(value: object) -> Unusable | None:
    return value if isinstance(value, Unusable) else None
