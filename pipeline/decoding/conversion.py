"""Converts columns of decoded values to items or weights, and marks the values that cannot be converted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.core.limits import MAX_ITEM_CHARACTERS, MAX_WEIGHT
from pipeline.decoding.columns import Mask, Values, all_of_type, as_list, as_texts, lengths_of, longest_text
from pipeline.formats.items import NO_ITEM, TOO_LONG, item_text
from pipeline.formats.records import Unusable
from pipeline.transforms.numbers import read_number

_NO_WEIGHT = Unusable("bad_weight", "is absent or not a number")
_NEGATIVE = Unusable("bad_weight", "is negative")
_FRACTION = Unusable("bad_weight", "has a fraction; set weight_scale, such as 100 for cents")
_TOO_HEAVY = Unusable("bad_weight", f"is above {MAX_WEIGHT:.0e} once scaled")


@dataclass
class CheckedColumn:
    """An item or a weight for each event. Where `faults` marks an event, its value is only a filler."""

    values: Values
    faults: dict[Unusable, Mask] = field(default_factory=dict)

    @cached_property
    def longest(self) -> int:
        """The length of the longest item, in characters."""
        return longest_text(self.values)

    def with_fault(self, mask: Mask, fault: Unusable) -> "CheckedColumn":
        """Returns a copy in which the marked items have this fault. They are emptied, to cost no more."""
        values = ["" if marked else text for text, marked in zip(self.values, mask.tolist(), strict=True)]
        return CheckedColumn(values, self.faults | {fault: mask | self.faults.get(fault, False)})


def item_column(values: Values) -> CheckedColumn:
    """Converts each value as `item_text` does, in bulk where that is possible."""
    if (converted := as_texts(values)) is None:
        column = _separate_faults([item_text(value) for value in values], "")
    else:
        texts, absent = converted
        column = CheckedColumn(texts, {} if absent is None else {NO_ITEM: absent})
    if column.longest > MAX_ITEM_CHARACTERS:
        return column.with_fault(lengths_of(column.values) > MAX_ITEM_CHARACTERS, TOO_LONG)
    return column


def compound_column(parts: Sequence[CheckedColumn]) -> CheckedColumn:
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
    return CheckedColumn(list(map("|".join, zip(*escaped, strict=True))), faults)


def weight_column(values: list[Any], scale: int) -> CheckedColumn:
    """Converts each value to a whole weight, after multiplying it by `scale`."""
    if all_of_type(values, int) and min(values) >= 0 and max(values) * scale <= MAX_WEIGHT:
        return CheckedColumn(values if scale == 1 else [value * scale for value in values])
    return _separate_faults([_weight(value, scale) for value in values], 0)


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


def _separate_faults(results: Sequence[object], filler: object) -> CheckedColumn:
    """Makes a column of the results, in which each Unusable becomes a marked fault and `filler`."""
    column = CheckedColumn([filler if isinstance(result, Unusable) else result for result in results])
    for index, result in enumerate(results):
        if isinstance(result, Unusable):
            if result not in column.faults:
                column.faults[result] = np.zeros(len(results), np.bool_)
            column.faults[result][index] = True
    return column
