"""What one sketch takes from a batch: the events that pass its filter, with item, weight, group and time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pipeline.config.fields import FieldPath
from pipeline.config.sketch import SketchConfig
from pipeline.core.limits import MAX_COPIED_CHARACTERS
from pipeline.core.messages import Skip
from pipeline.decoding.columns import (
    Column,
    DictionaryEncoded,
    Mask,
    as_list,
    as_mask,
    compound_column,
    lengths_of,
)
from pipeline.decoding.events import Events
from pipeline.decoding.filters import matches
from pipeline.decoding.times import Times
from pipeline.formats.items import NO_ITEM
from pipeline.formats.records import Unusable

_TOO_MANY_COPIES = Unusable(
    "too_many_elements", f"would be copied into over {MAX_COPIED_CHARACTERS:,} characters of items"
)


@dataclass
class Rows:
    """Columns with a value for every event. Only the events in `kept` count; None keeps all."""

    events: Events
    items: Column
    kept: Mask | None = None
    weights: list[int] | None = None
    # The texts of each `group_by` field. The same object for the same field.
    groups: list[DictionaryEncoded] = field(default_factory=list)
    times: Times | None = None
    # What `times` were read from. None for the Kafka timestamp.
    time_field: FieldPath | None = None
    skips: list[Skip] = field(default_factory=list)

    def skip(self, mask: Mask, reason: str, detail: str, fields: Sequence[FieldPath] = ()) -> None:
        """Drops the marked events, and counts those that were still kept.

        `fields` are the ones whose values were refused. With none, it was the time.
        """
        if self.kept is not None:
            mask = mask & self.kept
        if amount := int(np.count_nonzero(mask)):
            first = int(mask.argmax())
            refused = partial(_raw_value, self.events, fields or [self.time_field], first)
            self.skips.append(Skip(reason, detail, int(self.events.origins()[first]), amount, refused))
            self.keep_only(~mask)

    def keep_only(self, mask: Mask) -> None:
        self.kept = mask if self.kept is None else self.kept & mask


def _raw_value(events: Events, fields: Sequence[FieldPath | None], index: int) -> object:
    """Where the decoder has kept no value, the whole key or message stands in for it."""
    origin = int(events.origins()[index])
    message = events.messages.slice(origin, origin + 1)
    values = []
    for path in fields:
        value = events.values(path)[index] if path else message.timestamps()[0]
        if path and isinstance(value, Unusable):
            return (message.keys() if path.root == "key" else message.values())[0]
        values.append(value)
    return values if len(values) > 1 else values[0]


def select_rows(events: Events, sketch: SketchConfig) -> Rows:
    for array in sketch.array.arrays if sketch.array else []:
        events = events.elements(array)
    items = events.once(sketch.field, lambda: _items(events, sketch.field))
    rows = Rows(events, items, matches(events, sketch.where) if sketch.where else None)
    _skip_faults(rows, items, "", sketch.field)
    if invalid_items := sketch.estimator.invalid_items(items.values):
        mask = np.zeros(events.size, np.bool_)
        mask[invalid_items] = True
        detail = f"{sketch.field[0]} is {sketch.estimator.invalid_reason.replace('_', ' ')}"
        rows.skip(mask, sketch.estimator.invalid_reason, detail, sketch.field)
    if sketch.weight:
        weights = events.weights(sketch.weight, sketch.weight_scale)
        _skip_faults(rows, weights, "the weight ", [sketch.weight])
        rows.weights = as_list(weights.values)
        if 0 in rows.weights:
            rows.keep_only(as_mask(map(bool, rows.weights)))
    for _, path in sketch.group_by:
        column = events.items(path)
        faults = {fault: mask for fault, mask in column.faults.items() if fault != NO_ITEM}
        _skip_faults(rows, Column(column.values, faults), "the group ", [path])
        rows.groups.append(events.coded_items(path))
    return rows


def _items(events: Events, fields: Sequence[FieldPath]) -> Column:
    parts = [events.items(path) for path in fields] or [Column([""] * events.size)]
    if len(parts) == 1:
        return parts[0]
    shared = [
        part for part, path in zip(parts, fields, strict=True) if events.repeats or not events.holds(path)
    ]
    if not shared or events.parents is None:
        return compound_column(parts)
    copies = np.sum([lengths_of(part.values) for part in shared], axis=0)
    if copies.sum() > MAX_COPIED_CHARACTERS:
        excess = events.in_messages_over(MAX_COPIED_CHARACTERS, copies)
        parts = [part.refusing(excess, _TOO_MANY_COPIES) for part in parts]
        copies[excess] = 0
    events.budget.spend(int(copies.sum()))
    return compound_column(parts)


def _skip_faults(rows: Rows, column: Column, role: str, fields: Sequence[FieldPath]) -> None:
    # An event with two faults goes under the same one in whatever batch it comes.
    for fault in sorted(column.faults, key=lambda fault: fault.reason):
        detail = f"{role}{' or '.join(map(str, fields))} {fault.detail}"
        rows.skip(column.faults[fault], fault.reason, detail, fields)
