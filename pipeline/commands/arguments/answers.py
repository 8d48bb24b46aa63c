"""The commands that print answers."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pipeline.commands.arguments.shared import (
    choice_options,
    config_argument,
    encoding_option,
    input_options,
    last_option,
    load,
    output_option,
)
from pipeline.config.model import Config
from pipeline.config.units import Duration
from pipeline.core.clock import Clock
from pipeline.core.errors import UsageError, choose_from
from pipeline.offline.interrupt import INTERRUPTED_STATUS

if TYPE_CHECKING:
    from pipeline.answering.report import Report


def _load_with(path: Path, sketches: Sequence[str]) -> Config:
    """Loads a config, which must have the sketches that --sketch names."""
    config = load(path)
    known = [sketch.name for _, _, sketch in config.sketch_keys()]
    for name in sketches:
        if name not in known:
            raise UsageError(f"{path} has no sketch called {name}; {choose_from(name, known)}")
    return config


def _print(report: "Report", output: str, sketches: Sequence[str], limit: int) -> None:
    from pipeline.answering.hints import HintLog
    from pipeline.rendering.output import print_report
    from pipeline.rendering.tables import report_lines

    if sketches:
        report = replace(
            report,
            answers=[answer for answer in report.answers if answer.sketch in sketches],
            skipped={key: amount for key, amount in report.skipped.items() if key[0] in ("", *sketches)},
            hints={name: hints for name, hints in report.hints.items() if name in sketches},
        )
    # A table on the screen has the hints in it.
    if output != "table" or not sys.stdout.isatty():
        HintLog().log_new(report)
    print_report(report, output, partial(report_lines, limit=limit or None))


@click.command()
@click.argument("fields", metavar="[FIELD]...", nargs=-1)
@click.option("--file", metavar="FILE", help="Instead of a topic; - for standard input.")
@input_options
@last_option
@click.option(
    "--messages", type=click.IntRange(1), metavar="N", help="Read the newest N.  [default: a million]"
)
@click.option(
    "--where",
    "conditions",
    metavar="FIELD=VALUE",
    multiple=True,
    help="A filter; also != > >= < <=. May be repeated.",
)
@click.option(
    "--top",
    type=click.IntRange(1, 10_000),
    default=10,
    show_default=True,
    metavar="N",
    help="Values to list.",
)
@click.option("--follow", is_flag=True, help="Keep reading, and redraw the answer, until Ctrl-C.")
@output_option
@click.pass_obj
def look(
    clock: Clock,
    fields: tuple[str, ...],
    file: str | None,
    brokers: str | None,
    topic: str | None,
    schema_registry: str | None,
    properties: tuple[str, ...],
    encoding: str | None,
    last: Duration | None,
    messages: int | None,
    conditions: tuple[str, ...],
    top: int,
    follow: bool,
    output: str,
) -> None:
    """Show what a topic or a file holds, with no config.

    For each FIELD, it gives the distinct values, how uneven they are, and the most frequent. With none, it
    gives a line for every field, and says whether the partitions are evenly loaded.
    """
    from pipeline.commands.input_options import InputOptions
    from pipeline.commands.look.command import Extent, look
    from pipeline.commands.look.question import Question
    from pipeline.offline.local_count import was_interrupted

    if bool(file) == bool(topic):
        raise UsageError("name a topic with --brokers and --topic, or a file with --file")
    if file and (last or messages or follow):
        raise UsageError("a file is read whole; --last, --messages and --follow are for a topic")
    if follow and output == "prometheus":
        raise UsageError("--follow needs --output table or json")
    options = InputOptions(file, brokers, topic, schema_registry, properties)
    question = Question(fields, conditions, top)
    report = look(options, encoding or "utf-8", question, Extent(last, messages, follow), output, clock)
    if was_interrupted(report):
        sys.exit(INTERRUPTED_STATUS)


@click.command()
@config_argument
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("--topics", is_flag=True, help="Read the config's topics instead of files, writing nothing.")
@last_option
@output_option
@choice_options
@click.option("--exact", is_flag=True, help="Also count exactly, with memory for every key.")
@click.option("--every-window", is_flag=True, help="Print every window, not only the last.")
@click.option("--source", type=click.IntRange(1), metavar="N", help="Which source to read, from 1.")
@encoding_option
@click.pass_obj
def scan(
    clock: Clock,
    path: Path,
    files: tuple[str, ...],
    topics: bool,
    last: Duration | None,
    output: str,
    sketches: tuple[str, ...],
    limit: int,
    exact: bool,
    every_window: bool,
    source: int | None,
    encoding: str | None,
) -> None:
    """Run the sketches once, over files or topics.

    Files hold JSON, CSV or text, and may be gzipped; - is standard input.
    """
    from pipeline.offline.local_count import was_interrupted
    from pipeline.offline.scan import scan, scan_topics

    if bool(files) == topics:
        raise UsageError("name files to scan, or else read the config's topics with --topics")
    if last and files:
        raise UsageError("a file is read whole; --last is for --topics")
    if encoding and topics:
        raise UsageError("--encoding is for files; for a topic, set `encoding` on its source")
    if output == "prometheus" and (exact or every_window):
        raise UsageError(f"--{'exact' if exact else 'every-window'} needs --output table or json")
    config = _load_with(path, sketches)
    if topics:
        report = scan_topics(config, last, source, exact, every_window, clock)
    else:
        report = scan(config, files, source, exact, every_window, clock, encoding)
    _print(report, output, sketches, limit)
    if was_interrupted(report):
        sys.exit(INTERRUPTED_STATUS)


@click.command()
@config_argument
@output_option
@choice_options
@click.pass_obj
def query(clock: Clock, path: Path, output: str, sketches: tuple[str, ...], limit: int) -> None:
    """Print the current answers from the checkpoints."""
    from pipeline.commands.query import query

    _print(query(_load_with(path, sketches), clock), output, sketches, limit)


@click.command()
@config_argument
@click.option("--output", "-o", type=click.Choice(["table", "json"]), default="table", show_default=True)
@choice_options
@click.pass_obj
def verify(clock: Clock, path: Path, output: str, sketches: tuple[str, ...], limit: int) -> None:
    """Read the log again and print exact answers beside the estimates."""
    from pipeline.offline.verify import verify
    from pipeline.rendering.terminal import paragraph

    verification = verify(_load_with(path, sketches), clock)
    _print(verification.report, output, sketches, limit)
    if output == "table":
        click.echo("\n".join(paragraph(verification.conclusion())))
    else:
        click.echo(verification.conclusion(), err=True)


COMMANDS = (look, scan, query, verify)
