"""`sketchpipe check`."""

import sys
from collections.abc import Iterator

from pipeline.config.model import Config
from pipeline.config.units import format_size
from pipeline.config.where import predicates_of
from pipeline.config.yaml_file import KeyPath
from pipeline.core.clock import Clock
from pipeline.counting.budget import Budget, check_budget
from pipeline.decoding.source import decoders_for
from pipeline.kafka.properties import check_properties
from pipeline.kafka.settings import Connection
from pipeline.rendering.output import print_lines
from pipeline.rendering.terminal import columns, paragraph
from pipeline.rendering.wording import counted, coverage_text, number
from pipeline.state.plan import plan_sketches
from pipeline.store.state_topic import check_topic_config
from pipeline.transforms.patterns import compile_pattern
from pipeline.transforms.regex import PythonRegex, compile_regex


def check(config: Config, partitions: int, rate: int, clock: Clock) -> None:
    """Validates what loading the config has not, and prints what it will cost. It contacts nothing."""
    check_properties(Connection.of(config))
    check_topic_config(config)
    # Making the decoders checks schema files, and that the packages for each format are installed.
    decoders_for(config, clock)
    budget = check_budget(config, plan_sketches(config), partitions, "all")
    print_lines(
        paragraph(f"{config.origin.name} is valid. With {counted(partitions, 'partition')} a source:")
    )
    print_lines(["", *_algorithms(budget), "", *_costs(budget, rate), "", *_totals(config, budget, rate)])
    if caution := _memory_warning(budget, rate):
        print(f"warning: {caution}", file=sys.stderr)
    for key, regex in _regexes(config):
        if isinstance(regex, PythonRegex) and regex.why_backtracking:
            warning = (
                f"this pattern {regex.why_backtracking}, so it runs on Python's engine and not on RE2. "
                "That engine backtracks, and one message may stall it; rewrite the pattern if you can"
            )
            print(f"warning: {config.origin.error(key, warning)}", file=sys.stderr)


def _algorithms(budget: Budget) -> Iterator[str]:
    rows = [("sketch", "algorithm", "sizes")]
    for cost in budget.sketches:
        prototype = cost.plan.prototype
        sizes = (f"{name}={value}" for name, value in prototype.shape.items() if name != "seed")
        rows.append((cost.plan.name, prototype.algorithm, " ".join(sizes)))
    return columns(rows, text=(0, 1, 2))


def _costs(budget: Budget, rate: int) -> Iterator[str]:
    rows = [("sketch", "each", "cells", "likely", "at worst", "checkpoint", "series")]
    for cost in budget.sketches:
        rows.append(
            (
                cost.plan.name,
                format_size(cost.plan.prototype.max_bytes),
                number(cost.cells * cost.partitions, exponent_from=1e9),
                format_size(cost.likely_memory("all", rate)),
                format_size(cost.worst_memory("all")),
                format_size(cost.checkpoint_bytes),
                number(cost.series, exponent_from=1e9),
            )
        )
    return columns(rows)


def _totals(config: Config, budget: Budget, rate: int) -> Iterator[str]:
    interval = config.checkpoint.interval
    most = sum(cost.checkpoint_bytes for cost in budget.sketches) / interval.seconds
    usual = sum(cost.usual_checkpoint_bytes for cost in budget.sketches) / interval.seconds
    in_order = f" ({format_size(usual)} when events come in order)" if usual < most else ""
    yield from paragraph(
        f"Memory: likely {format_size(budget.likely_memory(rate=rate))} at {rate:,} events a second, "
        f"at worst {format_size(budget.worst_memory())}, of max_memory {format_size(budget.limit)}"
    )
    yield from paragraph(f"Checkpoints: at worst {format_size(most)} a second before compression{in_order}")
    yield from paragraph(f"Series: at worst {budget.series:,}, and the process's own")
    for _, _, sketch in config.sketch_keys():
        if (window := sketch.window) and window.covers:
            yield from paragraph(
                f"Window of {sketch.name}: {window.label} covers {coverage_text(window.covers)}"
            )


def _memory_warning(budget: Budget, rate: int) -> str | None:
    if budget.worst_memory() <= budget.limit:
        return None
    chance = "is likely to" if budget.likely_memory(rate=rate) > budget.limit else "could at worst"
    largest = max(budget.sketches, key=lambda cost: cost.worst_memory("all")).plan
    outcome = (
        "its smallest groups would then be evicted to the overflow"
        if largest.config.group_by
        else f"it has no groups to evict, so {largest.config.estimator.shrink_advice}"
    )
    return f"the pipeline {chance} reach max_memory, mostly by {largest.name}; {outcome}"


def _regexes(config: Config) -> Iterator[tuple[KeyPath, object]]:
    """Yields every compiled pattern in the config, with its key."""
    for key, topic in config.topic_keys():
        if topic.startswith("^"):
            yield key, compile_regex(topic)
    for index, source in enumerate(config.sources):
        if source.pattern:
            yield ("sources", index, "pattern"), compile_pattern(source.pattern)
        if source.key and source.key.pattern:
            yield ("sources", index, "key", "pattern"), compile_pattern(source.key.pattern)
        for derivation in filter(None, (path.derivation for path in source.fields)):
            for step in derivation.steps:
                yield ("sources", index, *step.key_path), step.action.regex
    for key, _, sketch in config.sketch_keys():
        for predicate in predicates_of(sketch.where) if sketch.where else ():
            if predicate.operator == "regex":
                yield (*key, "where", *predicate.key_path), compile_regex(predicate.operands[0])
