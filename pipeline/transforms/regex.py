"""Users' regular expressions. They mean what they mean in Python, and run on RE2, in linear time."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from operator import itemgetter
from typing import Any

import re2

from pipeline.transforms.regex_alphabet import InexpressibleError
from pipeline.transforms.regex_translation import translate

# Where the whole match and each group lie. A group that took no part has (-1, -1).
Spans = Sequence[tuple[int, int]]


class Backtracking:
    """Python's own engine, for what RE2 cannot express and for patterns that are known to be linear.

    A match is opaque, and true. Only `group` reads it.
    """

    def __init__(self, pattern: re.Pattern[str], why: str | None = None) -> None:
        self.names = list(pattern.groupindex)
        self.numbers, self.count = pattern.groupindex, pattern.groups
        self.why_backtracking = why
        self._pattern = pattern
        self.search: Callable[[str], Any] = pattern.search
        self.match: Callable[[str], Any] = pattern.match

    def group(self, name: str, matches: Iterable[Any]) -> list[str | None]:
        return list(map(itemgetter(name), matches))

    def texts(self, matches: Iterable[Any]) -> list[str]:
        """What each match was found in."""
        return [match.string for match in matches]

    def groups(self, text: str) -> Sequence[str | None] | None:
        """Of the first match, by number. This and `all_spans` need a regex that is `numbered`."""
        match = self._pattern.search(text)
        return match and (match[0], *match.groups())

    def all_spans(self, text: str) -> Iterator[Spans]:
        return (match.regs for match in self._pattern.finditer(text))


class Linear:
    """The same on RE2. A match is the text, and the span of the whole and of each named group."""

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
            # The public `search` takes a generator and a match object for each text, at twice the cost.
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
        """Python is asked, since its `\\B` makes an exception of empty text."""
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


Regex = Linear | Backtracking


def with_python_groups(pattern: str) -> str:
    """Java, Go and JavaScript name a group without the P."""
    return re.sub(r"(?<!\\)\(\?<(?=\w)", "(?P<", pattern)


@cache
def compile_regex(pattern: str, captures: bool = False, numbered: bool = False) -> Regex:
    """Without `captures`, all that may be asked is whether there is a match.

    With it, groups are read by name with `group`, or if the regex is `numbered`, with `groups`.
    """
    try:
        compiled = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
    try:
        return Linear(compiled, captures, numbered)
    except InexpressibleError as error:
        return Backtracking(compiled, str(error))
    except RecursionError:
        return Backtracking(compiled, "is nested too deeply")
