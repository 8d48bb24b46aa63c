"""The errors that a user is told of, and spelling help for their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class SketchpipeError(Exception):
    """The work failed."""

    exit_status = 1


class UsageError(SketchpipeError):
    """The config or the command line is wrong."""

    exit_status = 2


class UnavailableError(SketchpipeError):
    """A server did not answer. Nothing was changed, and the same call may succeed later."""


class SettlingError(UnavailableError):
    """What a healthy cluster answers for a moment, as when a new topic has no leaders yet."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A question that names the nearest choice, or "" if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f"did you mean {by_lower_case[nearest[0]]}?" if nearest else ""


def choose_from(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    return did_you_mean(word, choices) or f"choose from {', '.join(choices)}"


class OptionError(ValueError):
    """A key's value cannot be used. The message says what to write instead."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key
