"""Defines the steps that a derived field may `apply`, such as `lower` and `url`.

config/derived.py parses them, and decoding/derived.py runs them.
"""

import binascii
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from pipeline.transforms import urls
from pipeline.transforms.addresses import address_text, network_text, packed_address
from pipeline.transforms.regex import Regex, compile_regex, with_python_groups

# Bounds the input of `replace`, where every match costs a search, and its result, which may grow with each.
MAX_REPLACED_CHARACTERS = 8192
# A longer array would be refused anyway, by `MAX_ARRAY_ELEMENTS`.
_MAX_SPLITS = 10_000
_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_REFERENCE = re.compile(r"\\(?:g<(\w+)>|([0-9]{1,2})|(\\))")


class StepError(Exception):
    """A step cannot take a value. The message says why, as in "is not JSON", and never quotes the value."""


class Action(NamedTuple):
    """The function that a step runs on each value, and what is known of its result."""

    # Transforms one value, which is text. Raises StepError.
    run: Callable[[Any], object]
    # The names of the result's members, or None if they depend on the value.
    members: Sequence[str] | None = ()
    # Whether bytes reach `run` as they are, and not as text.
    takes_bytes: bool = False
    regex: Regex | None = None
    # Given a member's name, makes a faster `run` that computes only that member.
    run_for: Callable[[str], Callable[[Any], object]] | None = None


def _json(text: str) -> object:
    try:
        return json.loads(text.removeprefix("\ufeff"), strict=False)
    except (ValueError, RecursionError):
        raise StepError("is not JSON") from None


def _url(text: str) -> dict[str, object]:
    return {name: member(text) for name, member in urls.MEMBERS.items()}


def _url_for(name: str) -> Callable[[str], object]:
    member = urls.MEMBERS[name]
    return lambda text: {name: member(text)}


def from_base64(value: str | bytes) -> bytes:
    """Decodes standard or URL-safe base64, with or without padding and line breaks. Raises StepError."""
    data = b"".join((value.encode(errors="replace") if isinstance(value, str) else value).split())
    try:
        return binascii.a2b_base64(data.translate(_URL_SAFE) + b"=" * (-len(data) % 4), strict_mode=True)
    except binascii.Error:
        raise StepError("is not base64") from None


def _packed(value: str | bytes) -> bytes:
    if (packed := packed_address(value)) is None:
        raise StepError("is not an IP address; if it is one in base64, apply base64 first")
    return packed


def _subnet(first: str, second: str | None = None) -> Action:
    limits = [(first, 32), (second, 128)] if second else [(first, 128)]
    if not all(re.fullmatch("[0-9]{1,3}", text) and int(text) <= most for text, most in limits):
        raise ValueError("a prefix has 0 to 32 bits in IPv4 and 0 to 128 in IPv6, as in {subnet: [24, 48]}")
    # Prefix lengths, by the bytes in an address. A single argument serves both IPv4 and IPv6.
    lengths = {4: min(int(first), 32), 16: int(second or first)}
    return Action(
        lambda value: network_text(packed := _packed(value), lengths[len(packed)]), takes_bytes=True
    )


def _regex(pattern: str) -> Action:
    regex = compile_regex(with_python_groups(pattern), captures=True, numbered=True)

    def run(text: str) -> object:
        if (groups := regex.groups(text)) is None:
            return None
        if regex.names:
            return {name: groups[number] for name, number in regex.numbers.items()}
        return groups[min(1, regex.count)]

    return Action(run, regex.names, regex=regex)


def _replace(pattern: str, replacement: str) -> Action:
    regex = compile_regex(with_python_groups(pattern), captures=True, numbered=True)
    if regex.count and re.search(r"\$\{?[0-9]", replacement):
        raise ValueError(r"refer to a group as \1 or \g<name>, not with $")
    # The replacement in pieces: literal text, and the numbers of the groups to insert.
    template: list[str | int] = []
    position = 0
    for match in _REFERENCE.finditer(replacement):
        name = match[1] or match[2]
        part = match[3] or (int(name) if name.isdecimal() else regex.numbers.get(name))
        if part is None or (isinstance(part, int) and part > regex.count):
            raise ValueError(f"the replacement refers to the group {name}, which the pattern lacks")
        template += [replacement[position : match.start()], part]
        position = match.end()
    template.append(replacement[position:])

    def run(text: str) -> str:
        result, done = "", 0
        if len(text) <= MAX_REPLACED_CHARACTERS:
            for spans in regex.all_spans(text):
                parts = (part if isinstance(part, str) else text[slice(*spans[part])] for part in template)
                result += text[done : spans[0][0]] + "".join(parts)
                done = spans[0][1]
                if len(result) > MAX_REPLACED_CHARACTERS:
                    break
        result += text[done:]
        if len(result) > MAX_REPLACED_CHARACTERS:
            raise StepError(f"is or becomes longer than {MAX_REPLACED_CHARACTERS:,} characters")
        return result

    return Action(run, regex=regex)


def _split(separator: str) -> Action:
    if not separator:
        raise ValueError("the separator is empty")
    # YAML turns these escapes into characters only inside double quotes.
    separator = {r"\t": "\t", r"\n": "\n"}.get(separator, separator)
    return Action(lambda text: text.split(separator, _MAX_SPLITS) if text else [])


class StepType(NamedTuple):
    """A type of step: how to make its action, and which arguments it takes."""

    # Takes the step's arguments. Raises ValueError for a bad one.
    make: Callable[..., Action]
    # The numbers of arguments that it can take.
    counts: tuple[int, ...] = (0,)
    example: str = ""


STEPS = {
    "lower": StepType(lambda: Action(str.lower)),
    "trim": StepType(lambda: Action(str.strip)),
    "json": StepType(lambda: Action(_json, members=None)),
    "url": StepType(lambda: Action(_url, list(urls.MEMBERS), run_for=_url_for)),
    "base64": StepType(lambda: Action(from_base64, takes_bytes=True)),
    "ip": StepType(lambda: Action(lambda value: address_text(_packed(value)), takes_bytes=True)),
    "subnet": StepType(_subnet, (1, 2), "{subnet: 24}, or {subnet: [24, 48]} for IPv4 and IPv6"),
    "regex": StepType(_regex, (1,), r"{regex: 'id=(\d+)'}, with the pattern in quotes"),
    "replace": StepType(_replace, (2,), r"{replace: ['/\d+', '/:id']}"),
    "split": StepType(_split, (1,), "{split: ','}"),
}


@dataclass(frozen=True)
class AppliedStep:
    """A step of a derived field, with its arguments."""

    name: str
    arguments: tuple[str, ...]
    # The key path from the source to this step, so that a warning about it can name its line.
    key_path: tuple[str | int, ...] = field(default=(), compare=False)
    # If set, only this member of the result is computed.
    only: str | None = None

    @cached_property
    def action(self) -> Action:
        action = STEPS[self.name].make(*self.arguments)
        return action._replace(run=action.run_for(self.only)) if self.only and action.run_for else action
