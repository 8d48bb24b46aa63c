"""A config compiled for work: each sketch with its source, pane boundaries, prototype and fingerprint."""

import hashlib
import json
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, cached_property

from pipeline.config.fields import FieldPath
from pipeline.config.model import Config
from pipeline.config.sketch import SketchConfig
from pipeline.config.source import SourceConfig
from pipeline.config.where import identity_of
from pipeline.core.clock import MINUTE, SECOND
from pipeline.sketches.base import Sketch
from pipeline.state.boundaries import PaneBoundaries, boundaries_of

# Stands in for `max_groups` in the text of a shape, so that other values can be put there.
_ANY_MAX_GROUPS = {"any": "max_groups"}
# A worker writes each of its partitions' manifests at least this often, even if idle or told to wait longer.
MAX_MANIFEST_AGE = MINUTE


@dataclass(frozen=True, eq=False)
class SketchPlan:
    """All that counting and answering need to know of one sketch. Durations are in milliseconds."""

    config: SketchConfig
    source: SourceConfig
    # The position of `source` in the config, which is also that of its decoder.
    source_index: int
    # An empty sketch, from which its cells are made and loaded.
    prototype: Sketch
    # A hash of all the settings that shape its state, under which that state is stored.
    fingerprint: str
    max_groups: int
    # How far an event may be ahead of the wall clock and still count.
    max_future: int
    # Whether its windows end at the newest event, and not at the wall clock.
    by_stream_clock: bool
    # How old its answer may be and still count as complete.
    allowed_age: int
    # Whether panes never expire, for a report on every window, past ones too.
    keeps_expired: bool = False

    @property
    def name(self) -> str:
        return self.config.name

    @cached_property
    def paths(self) -> list[FieldPath]:
        """Every field that the sketch reads."""
        return self.source.paths_of(self.config)

    @cached_property
    def boundaries(self) -> PaneBoundaries | None:
        """Where its panes begin, or None if it has no window."""
        return boundaries_of(self.config.window) if self.config.window else None

    @property
    def panes_kept(self) -> int:
        return panes_kept(self.config)

    def oldest_kept(self, time: int) -> int:
        """Returns the start of the first pane that an answer at `time` needs."""
        assert self.boundaries is not None
        return self.boundaries.start(time, 1 - self.panes_kept)

    def would_have_fingerprint(self, fingerprint: str, max_groups: range) -> bool:
        """Whether the sketch would have that fingerprint if its `max_groups` were some value in the range."""
        return bool(self.config.group_by) and _matches_any(self._fingerprint_text, fingerprint, max_groups)

    @cached_property
    def _fingerprint_text(self) -> str:
        return _text_to_fingerprint(self.source, self.config, self.prototype, _ANY_MAX_GROUPS)

    @cached_property
    def input_identity(self) -> Hashable:
        """A key that is equal for sketches that take the same items into the same cells.

        Those can share a pre-aggregator.
        """
        config = self.config
        if config.estimator.reads_occurrences:
            return self.fingerprint
        groups = tuple(group.field for group in config.group_by)
        inputs = (config.field, config.weight, config.weight_scale, config.where, groups)
        return self.source_index, inputs, config.estimator.invalid_reason, config.window, self.panes_kept


def panes_kept(sketch: SketchConfig) -> int:
    """Returns how many panes its answers need. A tumbling window also answers for the previous period."""
    if sketch.window is None:
        return 1
    return 2 if sketch.window.tumbles else sketch.window.panes * int(sketch.estimator.windows_kept)


def allowed_age(config: Config) -> int:
    """Returns how many milliseconds old a complete answer may be.

    That is one checkpoint interval, and time to notice the log's end and to move a partition between workers.
    """
    interval = config.checkpoint.interval.milliseconds
    return min(interval, MAX_MANIFEST_AGE) + min(interval, 10 * SECOND) + 10 * SECOND


def plan_sketches(config: Config) -> list[SketchPlan]:
    """Returns a plan for each sketch, in the config's order."""
    plans = []
    for index, source in enumerate(config.sources):
        for sketch in source.sketches:
            prototype = sketch.estimator.build(config.seed)
            fingerprint = _digest(_text_to_fingerprint(source, sketch, prototype, sketch.max_groups))
            plan = SketchPlan(
                config=sketch,
                source=source,
                source_index=index,
                prototype=prototype,
                fingerprint=fingerprint,
                max_groups=sketch.max_groups,
                max_future=config.max_future.milliseconds,
                by_stream_clock=config.clock == "stream",
                allowed_age=allowed_age(config),
            )
            plans.append(plan)
    return plans


def plans_for(topic: str, plans: list[SketchPlan]) -> list[SketchPlan]:
    """Returns those of the plans that read the topic."""
    return [plan for plan in plans if plan.source.reads(topic)]


def _digest(shape: str) -> str:
    return hashlib.sha256(shape.encode()).hexdigest()[:16]


@cache
def _matches_any(shape: str, fingerprint: str, max_groups: range) -> bool:
    """Tries each value in the shape. It is cached, since trying all that are allowed takes about a second."""
    before, _, after = shape.partition(json.dumps(_ANY_MAX_GROUPS))
    return any(_digest(f"{before}{candidate}{after}") == fingerprint for candidate in max_groups)


def _text_to_fingerprint(
    source: SourceConfig, sketch: SketchConfig, prototype: Sketch, max_groups: object
) -> str:
    """Returns the text that a fingerprint is the hash of: all the settings that shape the sketch's state.

    A feature that is not used must add nothing, or stored state would be lost. A golden test checks that.
    """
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
