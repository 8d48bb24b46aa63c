"""What one sketch takes from a batch: the events that pass its filter, with item, weight, group and time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pipeline.config.fields import FieldPath
from pipeline.config.sketch import SketchConfig
from pipeline.core.limits import MAX_COPIED_CHARACTERS
from pipeline.core.messages import Skip
from pipeline.decoding.columns import DictionaryEncoded, Mask, as_list, as_mask, lengths_of
from pipeline.decoding.conversion import CheckedColumn, compound_column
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
    """One sketch's input from one batch, as columns with a value for every event.

    Only the events that `kept` marks are counted. If it is None, all are.
    """

    events: Events
    items: CheckedColumn
    kept: Mask | None = None
    weights: list[int] | None = None
    # The texts of each `group_by` field. Sketches that group by the same field get the same object.
    groups: list[DictionaryEncoded] = field(default_factory=list)
    times: Times | None = None
    # The field that `times` were read from. None for the Kafka timestamp.
    time_field: FieldPath | None = None
    skips: list[Skip] = field(default_factory=list)

    def skip(self, mask: Mask, reason: str, detail: str, fields: Sequence[FieldPath] = ()) -> None:
        """Drops the marked events, and records a skip of those among them that were still kept.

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
        """Drops the events that are not marked, without recording a skip."""
        self.kept = mask if self.kept is None else self.kept & mask


def _raw_value(events: Events, fields: Sequence[FieldPath | None], index: int) -> object:
    """Returns an event's values at `fields`, for the log.

    Where the decoder has kept no value, the whole key or message stands in for it.
    """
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
    """Takes a sketch's items, weights and groups from the events, and applies its filter.

    Events that it cannot count are recorded as skips. The times are left for the caller to fill in.
    """
    for array in sketch.array.arrays if sketch.array else []:
        events = events.elements(array)
    items = events.cached(sketch.field, lambda: _items(events, sketch.field))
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
        _skip_faults(rows, CheckedColumn(column.values, faults), "the group ", [path])
        rows.groups.append(events.encoded_items(path))
    return rows


def _items(events: Events, fields: Sequence[FieldPath]) -> CheckedColumn:
    """Makes each event's item from one field or several. With no field, every item is the empty text."""
    parts = [events.items(path) for path in fields] or [CheckedColumn([""] * events.size)]
    if len(parts) == 1:
        return parts[0]
    # A value that several events share is copied into the item of each, so the copies are limited.
    shared = [
        part for part, path in zip(parts, fields, strict=True) if events.repeats or not events.holds(path)
    ]
    if not shared or events.parents is None:
        return compound_column(parts)
    copies = np.sum([lengths_of(part.values) for part in shared], axis=0)
    if copies.sum() > MAX_COPIED_CHARACTERS:
        excess = events.in_messages_over(MAX_COPIED_CHARACTERS, copies)
        parts = [part.with_fault(excess, _TOO_MANY_COPIES) for part in parts]
        copies[excess] = 0
    events.budget.spend(int(copies.sum()))
    return compound_column(parts)


def _skip_faults(rows: Rows, column: CheckedColumn, role: str, fields: Sequence[FieldPath]) -> None:
    """Skips the events that have a fault in the column. `role` begins the text of each skip."""
    # Sorted, so that an event with two faults is skipped for the same one in whatever batch it comes.
    for fault in sorted(column.faults, key=lambda fault: fault.reason):
        detail = f"{role}{' or '.join(map(str, fields))} {fault.detail}"
        rows.skip(column.faults[fault], fault.reason, detail, fields)
