"""Compiles users' regular expressions.

They mean what they mean in Python. Where RE2 can express them they run on it, in linear time.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from operator import itemgetter
from typing import Any

import re2

from pipeline.transforms.regex_translation import InexpressibleError, translate

# The start and end of the whole match, and then of each group. A group that took no part has (-1, -1).
Spans = Sequence[tuple[int, int]]


class PythonRegex:
    """A regex on Python's engine: one that RE2 cannot express, or one that is known to run in linear time.

    It is a `patterns.Pattern`. `why_backtracking` says what kept it off RE2.
    """

    def __init__(self, pattern: re.Pattern[str], why: str | None = None) -> None:
        self.names = list(pattern.groupindex)
        # The number of each named group, and how many groups there are.
        self.numbers, self.count = pattern.groupindex, pattern.groups
        self.why_backtracking = why
        self._pattern = pattern
        self.search: Callable[[str], Any] = pattern.search
        self.match: Callable[[str], Any] = pattern.match

    def group(self, name: str, matches: Iterable[Any]) -> list[str | None]:
        return list(map(itemgetter(name), matches))

    def texts(self, matches: Iterable[Any]) -> list[str]:
        """Returns the text in which each match was found."""
        return [match.string for match in matches]

    def groups(self, text: str) -> Sequence[str | None] | None:
        """Returns the first match and then its groups, or None. The regex must be `numbered`."""
        match = self._pattern.search(text)
        return match and (match[0], *match.groups())

    def all_spans(self, text: str) -> Iterator[Spans]:
        """Yields the spans of every match. The regex must be `numbered`."""
        return (match.regs for match in self._pattern.finditer(text))


class Re2Regex:
    """A regex on RE2, with the methods of `PythonRegex`.

    A match is a pair: the text, and the spans of the whole match and of each captured group.
    """

    why_backtracking = None

    def __init__(self, pattern: re.Pattern[str], captures: bool, numbered: bool) -> None:
        self.names = sorted(pattern.groupindex, key=pattern.groupindex.__getitem__) if captures else []
        self.numbers, self.count = pattern.groupindex, pattern.groups
        self._pattern = pattern
        source, alphabet = translate(pattern.pattern, captures, numbered)
        self._encode = alphabet.encode
        options = re2.Options()
        options.encoding = re2.Options.Encoding.LATIN1
        options.log_errors = False
        try:
            # The public `search` makes a generator and a match object for each text, at twice the cost.
            self._spans = re2.compile(source.encode(), options)._regexp.Match
        except re2.error:
            raise InexpressibleError("is too large once its repeats are written out") from None

    def search(self, text: str, anchor: object = re2._Anchor.UNANCHORED) -> Any:
        if not text:
            return self._in_empty_text
        spans = self._spans(anchor, self._encode(text), 0, len(text))
        return (text, spans) if spans[0][0] >= 0 else None

    def match(self, text: str) -> Any:
        return self.search(text, re2._Anchor.ANCHOR_START)

    @cached_property
    def _in_empty_text(self) -> Any:
        """The match in empty text. Python finds it, because its `\\B` treats empty text specially."""
        match = self._pattern.match("")
        return match and ("", [match.span(), *map(match.span, self.names)])

    def group(self, name: str, matches: Iterable[Any]) -> list[str | None]:
        index = self.names.index(name) + 1
        return [
            text[span[0] : span[1]] if (span := spans[index])[0] >= 0 else None for text, spans in matches
        ]

    def texts(self, matches: Iterable[Any]) -> list[str]:
        return [text for text, _ in matches]

    def groups(self, text: str) -> Sequence[str | None] | None:
        spans = next(self.all_spans(text), None)
        return [text[start:end] if start >= 0 else None for start, end in spans] if spans else None

    def all_spans(self, text: str) -> Iterator[Spans]:
        if not text:
            yield from (match.regs for match in self._pattern.finditer(text))
            return
        encoded, position = self._encode(text), 0
        while position <= len(text):
            spans = self._spans(re2._Anchor.UNANCHORED, encoded, position, len(text))
            start, end = spans[0]
            if start < 0:
                return
            yield spans
            position = end + (start == end)


Regex = Re2Regex | PythonRegex


def with_python_groups(pattern: str) -> str:
    """Rewrites a named group `(?<name>`, as Java, Go and JavaScript have it, to `(?P<name>`."""
    return re.sub(r"(?<!\\)\(\?<(?=\w)", "(?P<", pattern)


@cache
def compile_regex(pattern: str, captures: bool = False, numbered: bool = False) -> Regex:
    """Compiles a pattern for RE2 if possible, and else for Python. Raises ValueError if it is invalid.

    Without `captures`, the result only tells whether there is a match. With it, `group` reads groups by
    name. With `numbered` as well, use `groups` and `all_spans`, which go by number.
    """
    try:
        compiled = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
    try:
        return Re2Regex(compiled, captures, numbered)
    except InexpressibleError as error:
        return PythonRegex(compiled, str(error))
    except RecursionError:
        return PythonRegex(compiled, "is nested too deeply")
