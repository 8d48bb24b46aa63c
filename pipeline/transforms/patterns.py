"""Compiles a text format's `pattern`: a built-in one for access logs or syslog, or the user's own regex."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from operator import itemgetter
from typing import Any, Protocol

from pipeline.transforms.regex import PythonRegex, compile_regex, with_python_groups

ACCESS_LOG = "combined"
ACCESS_LOG_TIME = "%d/%b/%Y:%H:%M:%S %z"


class Pattern(Protocol):
    """Finds named fields in a line of text."""

    @property
    def names(self) -> Sequence[str]:
        """The names of the fields that a match has."""

    def search(self, text: str, /) -> Any:
        """Returns the first match, or None. A match is truthy, and only `group` and `texts` can read it."""

    def group(self, name: str, matches: Iterable[Any]) -> list[str | None]:
        """Returns that field of each match, with None where it is absent."""

    def texts(self, matches: Iterable[Any]) -> list[str]:
        """Returns the text in which each match was found."""


# The built-in patterns are anchored and their repeats are possessive, so Python runs them in linear time.
_QUOTED = r'(?:[^"\\]++|\\.)*+'
_ADDRESS = r"(?:\d++\.\d++\.\d++\.\d++|[\da-fA-F]*+:[\da-fA-F]*+:[\da-fA-F:.]*+)[, ]"
_ACCESS_LOG = (
    # A virtual host may come before the client's address or after it. Group 1 is set if it comes after.
    rf"^\s*+(?:(?=(?:{_ADDRESS}(?!{_ADDRESS})())?+(?P<vhost>[^\s,]++) )(?(1)|\S++ ))??"
    # Each proxy adds to X-Forwarded-For, so the first address is the client's.
    r"(?P<client>[^\s,]++)(?: ?, ?[^\s,]++)*+ (?(1)\S++ )"
    # Refuse an ident that is an address, or that a "-" ident follows: then another field came first.
    rf"(?:-|(?![^\[]{{1,512}}? - \S++ \[|{_ADDRESS})(?P<ident>\S++)) "
    r"(?:-|(?P<user>[^\[]{1,256}?)) \[(?P<time>[^\]]{1,64}+)\] "
    rf'"(?:(?P<method>[A-Z]++) (?P<path>(?:[^ "\\]++|\\.)++)(?: (?P<protocol>[^ "]++))?|{_QUOTED})" '
    r"(?P<status>\d{3}) (?P<bytes>\d++|-)"
    # These are optional, so that the common log format and truncated lines match too.
    rf'(?: "(?:-|(?P<referrer>{_QUOTED}))"(?: "(?:-|(?P<user_agent>{_QUOTED}))")?)?'
)
# Over TCP a message may come after its length (RFC 6587).
_PRIORITY = r"(?:\d{1,6} )?<(?P<priority>1[0-8]\d|19[01]|0?\d?\d)>"
_RFC_5424 = re.compile(
    rf"{_PRIORITY}1 (?:-|(?P<time>\S++)) (?:-|(?P<host>\S++)) (?:-|(?P<app>\S++)) (?:-|(?P<pid>\S++)) "
    rf'(?:-|(?P<message_id>\S++)) (?:-|(?:\[(?:[^\]"]++|"{_QUOTED}")*+\])++)(?: \ufeff?(?P<message>.*))?\Z',
    re.DOTALL | re.ASCII,
)
# A word in capitals after the time may be a host or a tag, such as CRON, so only known zones are taken.
# Before a message from a Cisco device, which begins with %, any such word is a zone.
_ZONE = (
    r"(?:UTC|GMT|[CE]ES?T|[CEMP][SD]T|[-+]\d\d:?\d\d)(?=:? )|[A-Z]{3,4}(?=: %)"
    # The rarer zones count only where both a host and a tag follow.
    r"|(?:(?:[A-Z]|A[CEKW]|NZ|SA)[SD]T|WES?T|[CEW]AT|[HP]KT|MSK|SGT)(?= [\w.-]++ [^\s\[:]++(?:\[\d++\])?: )"
)
# In files the priority is left out, and rsyslog writes an ISO time. Local senders leave out the host.
_RFC_3164 = re.compile(
    rf"(?:{_PRIORITY} ?)?"
    r"(?P<time>(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)  ?\d\d? "
    r"(?:\d{4} )?\d\d:\d\d:\d\d(?:\.\d++)?"
    rf"(?: \d{{4}}(?= ))?(?: (?:{_ZONE}))?"
    r"|\d{4}-\d\d-\d\dT[\d:.]++(?:Z|[-+][\d:]{4,5})?):? "
    r"(?:(?P<host>[^\s\[]++)(?<!:)(?: |\Z))?"
    r"(?:(?P<app>[^\s\[:]++)(?:\[(?P<pid>[^\]\s]*+)\](?:: ?| |\Z)|:(?: |\Z)))?(?P<message>.++)?",
    re.DOTALL | re.ASCII,
)
_LEVELS = ("emerg", "alert", "crit", "err", "warning", "notice", "info", "debug")
# The fields that are computed from a syslog priority.
_FROM_PRIORITY: dict[str, Callable[[int], str]] = {
    "severity": lambda priority: str(priority % 8),
    "level": lambda priority: _LEVELS[priority % 8],
    "facility": lambda priority: str(priority // 8),
}


class _AccessLog(PythonRegex):
    """The combined and common log formats of web servers."""

    def __init__(self) -> None:
        super().__init__(re.compile(_ACCESS_LOG))

    def group(self, name: str, matches: Iterable[Any]) -> list[str | None]:
        column = super().group(name, matches)
        # A body of no bytes is written as "-".
        return ["0" if size == "-" else size for size in column] if name == "bytes" else column


class _Syslog:
    """Syslog, in the format of RFC 5424 or of RFC 3164."""

    names = ("time", "host", "app", "pid", *_FROM_PRIORITY, "message_id", "message")

    def search(self, text: str) -> Any:
        # Some senders end a message with a zero byte.
        text = text.rstrip("\0\r\n")
        return _RFC_5424.match(text) or _RFC_3164.match(text)

    def group(self, name: str, matches: Iterable[Any]) -> list[str | None]:
        if name in _FROM_PRIORITY:
            priorities = map(itemgetter("priority"), matches)
            return [priority and _FROM_PRIORITY[name](int(priority)) for priority in priorities]
        if name == "message_id":
            return [match[name] if match.re is _RFC_5424 else None for match in matches]
        return list(map(itemgetter(name), matches))

    def texts(self, matches: Iterable[Any]) -> list[str]:
        return [match.string for match in matches]


BUILT_IN: dict[str, Callable[[], Pattern]] = {ACCESS_LOG: _AccessLog, "syslog": _Syslog}


@cache
def compile_pattern(pattern: str) -> Pattern:
    """Returns the built-in pattern of that name, or else compiles the text as a regular expression."""
    if pattern in BUILT_IN:
        return BUILT_IN[pattern]()
    return compile_regex(with_python_groups(pattern), captures=True)
