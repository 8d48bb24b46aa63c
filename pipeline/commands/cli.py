"""The `sketchpipe` command, and its exit statuses."""

import errno
import gc
import io
import os
import sys
import traceback
from contextlib import suppress

import click

from pipeline import __version__, kernel
from pipeline.commands.arguments import answers, service
from pipeline.core.clock import Clock, SystemClock
from pipeline.core.errors import SketchpipeError
from pipeline.service.logs import configure_logs, safe_text

_EXHAUSTED = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENFILE, errno.ENOMEM}


@click.group(
    commands=[*answers.COMMANDS, *service.COMMANDS], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(f"{__version__} (kernel {kernel.status})", prog_name="sketchpipe")
def cli() -> None:
    """Distinct counts, skew and heavy hitters of Kafka topics, as Prometheus metrics with error bounds."""
    configure_logs()


def _run_command(clock: Clock) -> int:
    """Runs the command that the arguments name, and returns its exit status. Click hands it the clock."""
    try:
        cli.main(prog_name="sketchpipe", obj=clock)
    except SystemExit as finished:
        return int(finished.code or 0)
    except SketchpipeError as error:
        click.echo(safe_text(f"error: {error}"), err=True)
        return error.exit_status
    except Exception as error:
        click.echo(safe_text(f"error: {_explain(error)}"), err=True)
    return 1


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.errno in _EXHAUSTED:
        return f"the machine has reached a limit: {error.strerror}"
    return "this is a bug in Sketchpipe.\n" + "".join(traceback.format_exception(error))


def main(clock: Clock | None = None) -> None:
    """Runs the command line, and ends the process."""
    # Each batch and merge makes thousands of short-lived objects, none in a cycle. At its default
    # threshold the collector would walk them again and again, and hold up scrapes meanwhile.
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Items may hold characters that the locale lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = _run_command(clock or SystemClock())
    with suppress(OSError):
        sys.stdout.flush()
    # All work is done or given up. An orderly exit would wait for clients whose brokers may be gone.
    os._exit(status)
