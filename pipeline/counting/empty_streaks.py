"""Records what a sketch sees while it has nothing to count, so that a hint can explain its empty answer."""

from collections.abc import Iterable

from pipeline.config.fields import FieldPath
from pipeline.config.where import fields_of
from pipeline.core.labels import as_label
from pipeline.decoding.filters import matches
from pipeline.decoding.inspection import MissingFields, has_field, values_at
from pipeline.decoding.rows import Rows
from pipeline.formats.items import item_text
from pipeline.state.sketch_state import SketchState

_VALUES_LOOKED_AT = 100


def track_empty_streak(sketch: SketchState, rows: Rows, missing_fields: MissingFields) -> None:
    """Ends the sketch's empty streak if any row is kept, and otherwise extends it.

    Call it once `rows` have had all their skips.
    """
    events, progress = rows.events, sketch.progress
    if not events.size:
        return
    if rows.kept is None or rows.kept.any():
        progress.end_empty_streak()
        return
    paths, where = sketch.plan.paths, sketch.plan.config.where
    streak = progress.record_uncounted_events(events.size, (path.text for path in paths), bool(where))
    still_absent = {
        path.text: streak.absent[path.text] or missing_fields.advice(path)
        for path in paths
        if path.text in streak.absent and not has_field(events, path)
    }
    streak.record_absent(still_absent)
    if where is None or streak.refused is None or matches(events, where).any():
        streak.record_filter_passed()
        return
    for path in fields_of(where):
        if streak.wants_refused_values(path.text):
            streak.record_refused_values(path.text, _some_values(rows, path))


def _some_values(rows: Rows, path: FieldPath) -> Iterable[str]:
    """Returns the field's distinct values in the first events, in a form that is safe to show."""
    items = map(item_text, values_at(rows.events, path)[:_VALUES_LOOKED_AT])
    return map(as_label, dict.fromkeys(item for item in items if isinstance(item, str)))
