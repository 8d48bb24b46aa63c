"""Writes log lines to standard error, with secrets hidden and control codes escaped."""

import json
import logging
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from pipeline.config.service import LogConfig
from pipeline.core.labels import escape

_secrets: set[str] = set()


def keep_secret(secrets: Iterable[str]) -> None:
    """Makes `safe_text`, and so every log line and error, hide these values from here on."""
    _secrets.update(secrets)


def safe_text(text: str) -> str:
    """Hides the known secrets in the text, and escapes its control codes except newlines.

    This is a last line of defence, since libraries quote their input in errors.
    """
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return "\n".join(map(escape, text.split("\n")))


class _Formatter(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def format(self, record: logging.LogRecord) -> str:
        return safe_text(super().format(record))


class _JsonFormatter(_Formatter):
    """Formats a record as a line of JSON. Secrets are hidden first, since quoting could disguise them."""

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        return json.dumps(
            {
                "time": moment.replace("+00:00", "Z"),
                "level": record.levelname.lower(),
                "logger": record.name,
                "pid": record.process,
                "message": super().format(record),
            }
        )


class _StandardError(logging.Handler):
    """Writes to `sys.stderr`, which it looks up each time because a progress bar replaces it while shown."""

    def emit(self, record: logging.LogRecord) -> None:
        # One write, so that the lines of several workers do not mix. A closed log must not stop a loop.
        with suppress(OSError):
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def configure_logs(level: int = logging.INFO) -> None:
    """Sets up the log of a command, whose lines have no time."""
    _install(_Formatter("%(levelname)s %(message)s"), level)


def configure_service_logs(config: LogConfig) -> None:
    """Sets up the log of the service, whose lines have a time, as text or JSON."""
    text = _Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    _install(_JsonFormatter() if config.format == "json" else text, config.level.upper())


def _install(formatter: logging.Formatter, level: int | str) -> None:
    handler = _StandardError()
    handler.setFormatter(formatter)
    logger = logging.getLogger("pipeline")
    logger.handlers = [handler]
    logger.setLevel(level)
