"""A config compiled for work: each sketch with its source, panes, empty form and fingerprint."""

import hashlib
import json
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, cached_property

from pipeline.config.fields import FieldPath
from pipeline.config.model import Config
from pipeline.config.sketch import MOST_GROUPS, SketchConfig
from pipeline.config.source import SourceConfig
from pipeline.config.where import identity_of
from pipeline.core.clock import MINUTE, SECOND
from pipeline.sketches.base import Sketch
from pipeline.state.boundaries import Panes, panes_of

# Marks the place of `max_groups` in the text of a shape.
_ANY_MAX_GROUPS = {"any": "max_groups"}


@dataclass(frozen=True, eq=False)
class SketchPlan:
    config: SketchConfig
    source: SourceConfig
    # The position of `source` in the config, which is also that of its decoder.
    source_index: int
    prototype: Sketch
    fingerprint: str
    max_groups: int
    max_future: int
    by_stream_clock: bool
    # How old its answer may be and still count as complete.
    allowed_age: int
    # For reports on every window, past ones too.
    keeps_expired: bool = False

    @property
    def name(self) -> str:
        return self.config.name

    @cached_property
    def paths(self) -> list[FieldPath]:
        """Every field that the sketch reads."""
        return self.source.paths_of(self.config)

    @cached_property
    def panes(self) -> Panes | None:
        return panes_of(self.config.window) if self.config.window else None

    @property
    def panes_kept(self) -> int:
        return panes_kept(self.config)

    def oldest_kept(self, time: int) -> int:
        """The first pane that an answer at `time` needs."""
        assert self.panes is not None
        return self.panes.start(time, 1 - self.panes_kept)

    def differs_in_max_groups(self, fingerprint: str, max_groups: int | None) -> bool:
        """Whether `fingerprint` is this sketch's but for its `max_groups`, which format 1 did not record."""
        return bool(self.config.group_by) and _is_regrouped(self._shape_text, fingerprint, max_groups)

    @cached_property
    def _shape_text(self) -> str:
        return _shape(self.source, self.config, self.prototype, _ANY_MAX_GROUPS)

    @cached_property
    def input_identity(self) -> Hashable:
        """Equal for sketches that take the same items into the same cells, and so can share that work."""
        config = self.config
        if config.estimator.reads_occurrences:
            return self.fingerprint
        groups = tuple(group.field for group in config.group_by)
        selection = (config.field, config.weight, config.weight_scale, config.where, groups)
        return self.source_index, selection, config.estimator.invalid_reason, config.window, self.panes_kept


def panes_kept(sketch: SketchConfig) -> int:
    if sketch.window is None:
        return 1
    return 2 if sketch.window.tumbles else sketch.window.panes * int(sketch.estimator.windows_kept)


def allowed_age(config: Config) -> int:
    """One checkpoint interval, and time to notice the log's end and to hand a partition to another worker."""
    interval = config.checkpoint.interval.milliseconds
    return min(interval, MINUTE) + min(interval, 10 * SECOND) + 10 * SECOND


def plan_sketches(config: Config) -> list[SketchPlan]:
    plans = []
    for index, source in enumerate(config.sources):
        for sketch in source.sketches:
            prototype = sketch.estimator.build(config.seed)
            fingerprint = _digest(_shape(source, sketch, prototype, sketch.max_groups))
            timing = config.max_future.milliseconds, config.clock == "stream", allowed_age(config)
            plans.append(
                SketchPlan(sketch, source, index, prototype, fingerprint, sketch.max_groups, *timing)
            )
    return plans


def plans_for(topic: str, plans: list[SketchPlan]) -> list[SketchPlan]:
    return [plan for plan in plans if plan.source.reads(topic)]


def _digest(shape: str) -> str:
    return hashlib.sha256(shape.encode()).hexdigest()[:16]


@cache
def _is_regrouped(shape: str, fingerprint: str, max_groups: int | None) -> bool:
    """Trying every `max_groups` takes about a second."""
    before, _, after = shape.partition(json.dumps(_ANY_MAX_GROUPS))
    candidates = range(1, MOST_GROUPS + 1) if max_groups is None else [max_groups]
    return any(_digest(f"{before}{candidate}{after}") == fingerprint for candidate in candidates)


def _shape(source: SourceConfig, sketch: SketchConfig, prototype: Sketch, max_groups: object) -> str:
    """Names stored state by all that shapes it. An unused feature must add nothing: see the golden test."""
    shape: dict[str, object] = {
        "name": sketch.name,
        "algorithm": prototype.algorithm,
        "sizes": prototype.shape,
        "field": [path.identity for path in sketch.field],
    }
    if sketch.weight:
        shape["weight"] = [sketch.weight.identity, sketch.weight_scale]
    if sketch.where:
        shape["where"] = identity_of(sketch.where)
    if sketch.group_by:
        shape["groups"] = [[group.field.identity for group in sketch.group_by], max_groups]
    if window := sketch.window:
        shape["panes"] = [window.size.milliseconds, window.panes, panes_kept(sketch), window.timezone]
        if window.calendar or window.offset:
            shape["boundaries"] = [window.calendar, window.offset_milliseconds]
        if source.time:
            shape["time"] = [source.time.identity, source.time_format, source.timezone]
    if decoding := source.decoding_identity(sketch):
        shape["decoding"] = decoding
    return json.dumps(shape, sort_keys=True)
