"""Prints a report in the format that was asked for, redraws it, and shows progress."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from prometheus_client import generate_latest

from pipeline.answering.report import Report
from pipeline.rendering.report_json import report_json
from pipeline.rendering.report_metrics import ReportCollector
from pipeline.rendering.tables import report_lines

# Turns a report into the lines of a table.
Layout = Callable[[Report], Iterable[str]]


def print_lines(lines: Iterable[str]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    sys.stdout.flush()


def print_report(report: Report, output: str, layout: Layout = report_lines) -> None:
    """Prints to standard output. `output` is "table", "json" or "prometheus"; only a table uses `layout`."""
    if output == "table":
        print_lines(layout(report))
    else:
        data = report_json(report) + b"\n" if output == "json" else generate_latest(ReportCollector(report))
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()


@contextmanager
def redrawing() -> Iterator[Callable[[Iterable[str]], None]]:
    """Yields a function that draws lines over those it drew before. A file or pipe gets only the last."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else 10_000)
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        yield lambda lines: live.update(Text("\n".join(lines)), refresh=True)
    if not console.is_terminal:
        console.print()


@contextmanager
def progress_bar(title: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the amount done so far. `total` is None if it is not known."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=total)
        yield lambda done: progress.update(task, completed=done)
