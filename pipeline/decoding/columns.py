"""Columns of decoded values, and their conversion to items or weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from types import NoneType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline import kernel
from pipeline.core.limits import MAX_ITEM_CHARACTERS, MAX_WEIGHT
from pipeline.formats.items import NO_ITEM, TOO_LONG, item_text
from pipeline.formats.records import Unusable
from pipeline.transforms.numbers import read_number

Indexes = NDArray[np.intp]
# A value for each event. The kernel's column makes Python objects only when it is asked for them.
Values: TypeAlias = "list[Any] | kernel.native.Column"


def as_list(values: Values) -> list[Any]:
    return values if isinstance(values, list) else values.to_list()


def as_words(numbers: NDArray[Any]) -> bytes:
    """As the kernel takes them."""
    return numbers.astype(np.int64, copy=False).tobytes()


class DictionaryEncoded(NamedTuple):
    """Each row's value is `distinct[code]`."""

    distinct: list[Any]
    codes: Indexes

    def spread(self, results: list[Any]) -> Values:
        """From a result for each distinct value to one for each row."""
        if kernel.is_on:
            return kernel.native.Column(results, as_words(self.codes))
        return [results[code] for code in self.codes.tolist()]


def encode(values: Values) -> DictionaryEncoded:
    """In order of first occurrence. The values of a list must be fit for a dictionary's keys."""
    if not isinstance(values, list):
        distinct, codes = values.encode()
        return DictionaryEncoded(distinct, np.frombuffer(codes, np.int64))
    code_of = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return DictionaryEncoded(
        list(code_of), np.fromiter(map(code_of.__getitem__, values), np.intp, len(values))
    )


def one_each(values: list[Any]) -> DictionaryEncoded:
    """For values whose repeats cannot be found, or are not worth finding."""
    return DictionaryEncoded(values, np.arange(len(values)))


Mask = NDArray[np.bool_]

_NO_WEIGHT = Unusable("bad_weight", "is absent or not a number")
_NEGATIVE = Unusable("bad_weight", "is negative")
_FRACTION = Unusable("bad_weight", "has a fraction; set weight_scale, such as 100 for cents")
_TOO_HEAVY = Unusable("bad_weight", f"is above {MAX_WEIGHT:.0e} once scaled")


@dataclass
class Column:
    """An item or a weight for each event. Where `faults` marks an event, its value is only a filler."""

    values: Values
    faults: dict[Unusable, Mask] = field(default_factory=dict)

    @cached_property
    def longest(self) -> int:
        """The most characters in an item."""
        if isinstance(self.values, list):
            return max(map(len, self.values), default=0)
        return self.values.longest()

    def refusing(self, mask: Mask, fault: Unusable) -> "Column":
        """A copy in which the marked items have this fault, and are empty, so that they cost no more."""
        values = ["" if marked else text for text, marked in zip(self.values, mask.tolist(), strict=True)]
        return Column(values, self.faults | {fault: mask | self.faults.get(fault, False)})


def as_mask(flags: Any) -> Mask:
    """An array of an iterable of bools, by the quickest route."""
    return np.frombuffer(bytes(flags), np.bool_)


def lengths_of(values: Values) -> NDArray[np.intp]:
    return np.fromiter(map(len, values), np.intp, len(values))


def item_column(values: Values) -> Column:
    column = _spelled(values) or _sort_out([item_text(value) for value in values], "")
    if column.longest > MAX_ITEM_CHARACTERS:
        return column.refusing(lengths_of(column.values) > MAX_ITEM_CHARACTERS, TOO_LONG)
    return column


def _spelled(values: Values) -> Column | None:
    """What `item_text` gives, all at once, if there are only texts, integers and absent values."""
    texts: Values | None
    if isinstance(values, list):
        kinds = set(map(type, values))
        if kinds == {str}:
            return Column(values)
        if not kinds <= {str, int, NoneType}:
            return None
        try:
            texts = ["" if value is None else str(value) for value in values]
        except ValueError:  # more digits than Python agrees to print
            return None
        absent = as_mask([value is None for value in values] if NoneType in kinds else [])
    else:
        texts, absent = values.spelled(), as_mask(values.absent())
    return None if texts is None else Column(texts, {NO_ITEM: absent} if absent.any() else {})


def compound_column(parts: Sequence[Column]) -> Column:
    """Joins the parts with `|`, escaping it within them, so that different parts make different items."""
    escaped = []
    faults: dict[Unusable, Mask] = {}
    for part in parts:
        texts = as_list(part.values)
        joined = "".join(texts)
        if "|" in joined or "\\" in joined:
            escaped.append([text.replace("\\", "\\\\").replace("|", "\\|") for text in texts])
        else:
            escaped.append(texts)
        for fault, mask in part.faults.items():
            faults[fault] = faults[fault] | mask if fault in faults else mask
    return Column(list(map("|".join, zip(*escaped, strict=True))), faults)


def weight_column(values: list[Any], scale: int) -> Column:
    kinds = set(map(type, values))
    if kinds == {int} and min(values) >= 0 and max(values) * scale <= MAX_WEIGHT:
        return Column(values if scale == 1 else [value * scale for value in values])
    return _sort_out([_weight(value, scale) for value in values], 0)


def _weight(value: object, scale: int) -> int | Unusable:
    if isinstance(value, Unusable):
        return value
    number: int | Decimal | None
    if type(value) is int:
        number = value
    else:
        text = item_text(value)
        number = read_number(text.strip()) if isinstance(text, str) else None
    if number is None:
        return _NO_WEIGHT
    if number < 0:
        return _NEGATIVE
    if number > MAX_WEIGHT or number * scale > MAX_WEIGHT:
        return _TOO_HEAVY
    whole = round(number * scale)
    return _FRACTION if scale == 1 and whole != number else whole


def _sort_out(results: Sequence[object], filler: object) -> Column:
    column = Column([filler if isinstance(one, Unusable) else one for one in results])
    for index, result in enumerate(results):
        if isinstance(result, Unusable):
            if result not in column.faults:
                column.faults[result] = np.zeros(len(results), np.bool_)
            column.faults[result][index] = True
    return column
