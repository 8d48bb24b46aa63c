"""Counts the same messages with the kernel and without it."""

from functools import cache
from unittest import mock

from pipeline import kernel
from pipeline.checkpoint.writing import StoredCheckpoint, draft_checkpoint
from pipeline.core.messages import Partition
from pipeline.decoding.source import decoders_for
from pipeline.state.plan import plan_sketches
from tests.harness.clock import NOON, ManualClock
from tests.harness.streams import ListMessages, config_of, counter_for

TOP = "type: heavy_hitters, top: 100"
# Each job is a source: its sketches, and its other keys.
JOBS = {
    "plain": (["type: distinct, field: u", "type: f2, field: g", f"{TOP}, field: r.r.u"], ""),
    "windowed": (
        [
            f"{TOP}, field: u, window: 1m, group_by: [g, r.u], max_groups: 2, where: {{w: {{lt: 400}}}}",
            f"{TOP}, field: [u, g], weight: w, weight_scale: 10, where: {{r.u: {{exists: true}}}}",
            "type: count, group_by: w, where: {any: [{g: true}, {u: {regex: '^\\w'}}]}",
        ],
        "time: t",
    ),
    "others": (
        ["type: quantiles, field: w", "type: sample, field: u", "type: spread, per: g, field: u"],
        "",
    ),
    "derived": (
        [f"{TOP}, field: low, group_by: either", f"{TOP}, field: link.path, weight: twice"],
        "fields: {low: {from: u, apply: lower}, either: {first_of: [g, r.u]}, "
        "link: {from: g, apply: url}, twice: {product: [w, 2]}}",
    ),
    "arrays": ([f"{TOP}, field: 'g[]', group_by: u", f"{TOP}, field: $partition, group_by: g"], ""),
}


@cache
def compiled(job, with_kernel):
    sketches, source = JOBS[job]
    named = (f"name: s{index}, {keys}" for index, keys in enumerate(sketches))
    with mock.patch.object(kernel, "is_on", with_kernel):
        config = config_of(*named, source=source)
        return config, plan_sketches(config), decoders_for(config, ManualClock())


def stored_after(job, batches, with_kernel):
    """Counts the batches, and returns the checkpoint, with every sketch, offset and count of skips."""
    with mock.patch.object(kernel, "is_on", with_kernel):
        config, plans, decoders = compiled(job, with_kernel)
        counter = counter_for(config, plans, Partition("events", 0), decoders)
        state = counter.state
        for batch in filter(None, batches):
            counter.feed(ListMessages(state.partition, state.read_offset, batch), NOON)
        return draft_checkpoint(counter.flushed_state(), StoredCheckpoint("topic-id"), NOON).records


def assert_same_state(job, batches):
    assert stored_after(job, batches, True) == stored_after(job, batches, False)
