"""The errors that a user is told of, and spelling help for their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class SketchpipeError(Exception):
    """A failure that ends a command with one message and no traceback."""

    exit_status = 1


class UsageError(SketchpipeError):
    """The config or the command line is wrong."""

    exit_status = 2


class UnavailableError(SketchpipeError):
    """A failure that may pass, most often a server that did not answer. The caller may try again."""


class SettlingError(UnavailableError):
    """The cluster is not ready for a moment, as when a new topic has no leaders yet."""


class NotCommittedError(UnavailableError):
    """A transaction did not commit, and never will."""


class FencedError(NotCommittedError):
    """A transaction was refused because the group has rebalanced, so its partitions may be another's."""


class UnknownOutcomeError(UnavailableError):
    """A transaction may have committed, or may yet. Only reading what is stored can tell."""


class OptionError(ValueError):
    """The value of a config's key cannot be used. The message says what to write instead."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Returns a question that names the nearest choice, or "" if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f"did you mean {by_lower_case[nearest[0]]}?" if nearest else ""


def choose_from(word: str, choices: Iterable[str]) -> str:
    """Suggests the nearest choice, or else lists them all."""
    choices = list(choices)
    return did_you_mean(word, choices) or f"choose from {', '.join(choices)}"
