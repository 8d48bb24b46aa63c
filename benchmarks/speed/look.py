"""`look` against the usual shell pipeline, for the most frequent values of one field of a topic."""

import compileall
import json
from pathlib import Path
from typing import Any

from benchmarks.events import Stream
from benchmarks.speed.files import time_command
from benchmarks.tables import print_table, spread
from benchmarks.topics import fill_topic
from benchmarks.wire import as_json
from pipeline.commands.look.command import DEFAULT_MESSAGES
from tests.harness.client import Kafka
from tests.harness.product import COMMAND, ROOT

_PARTITIONS = 12
# The C locale is the fastest for sort. With its default back-off of a second, kcat would mostly sleep.
_SHELL = (
    "set -o pipefail; export LC_ALL=C; "
    'kcat -C -e -q -b "$1" -t "$2" -X queued.min.messages=10000000 -X queued.max.messages.kbytes=2097151 '
    "-X fetch.wait.max.ms=50 | jq -r .user | sort | uniq -c | sort -rn"
)


def compare_look(kafka: Kafka, folder: Path, messages: int, rounds: int) -> None:
    # As pip does when it installs. Otherwise each start might compile the package anew.
    compileall.compile_dir(ROOT / "pipeline", quiet=1)
    output = folder / "output"
    rows = []
    for amount in sorted({min(messages, DEFAULT_MESSAGES), messages}):
        topic = fill_topic(kafka, f"bench-json-{amount}", _PARTITIONS, as_json(Stream(amount)), amount)
        look = ["look", "user", "--brokers", kafka.address, "--topic", topic, "--messages", amount]
        ours, theirs = [], []
        for _ in range(rounds):
            ours.append(time_command([*COMMAND, *look, "--output", "json"], output))
            report = json.loads(output.read_bytes())
            theirs.append(time_command(["bash", "-c", _SHELL, "-", kafka.address, topic], output))
            _check(report, output.read_text(), amount)
        ratios = [slow / quick for (quick, _), (slow, _) in zip(ours, theirs, strict=True)]
        seconds = [spread((taken for taken, _ in runs), ".2f") for runs in (ours, theirs)]
        rows.append([f"{amount:,}", *seconds, spread(ratios, ".1f"), f"{max(peak for _, peak in ours):.0f}"])
    print_table(["Messages", "`look`, s", "Shell, s", "Times as fast", "`look`, MB"], rows)


def _check(report: dict[str, Any], counted: str, amount: int) -> None:
    """Both read every message, and the shell's exact counts lie within the bounds of `look`."""
    counts = {item: int(count) for count, item in map(str.split, counted.splitlines())}
    (top,) = (one["groups"][0] for one in report["sketches"] if one["type"] == "heavy_hitters")
    items = [one for one in top["estimates"] if "item" in one]
    if {top["items"], sum(counts.values())} != {amount} or not items:
        raise RuntimeError(f"counted {top['items']} and {sum(counts.values())} of {amount} messages")
    if wrong := [one for one in items if not one["lower"] <= counts[one["item"]] <= one["upper"]]:
        raise RuntimeError(f"the shell's counts differ from {wrong}")
