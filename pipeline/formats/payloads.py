"""What all formats do alike: refuse a payload, read many past the ones that fail, and gather the results."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

from pipeline.config.units import format_size
from pipeline.core.limits import MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES
from pipeline.core.messages import Skip
from pipeline.formats.records import Decoded, Documents, Unusable

Payloads = Sequence[bytes | None]

TOMBSTONE = Unusable("tombstone", "the message has no value")
TOO_LARGE = Unusable("too_large", f"the message is larger than {format_size(MAX_MESSAGE_BYTES)}")
TOO_DEEP = Unusable("too_deep", "the message is nested too deeply")
TOO_MANY_EVENTS = Unusable("too_many_elements", f"the message holds over {MAX_ARRAY_ELEMENTS:,} events")
NO_EVENTS = Unusable("empty_array", "the message holds no events")


class Refused(bytes):
    """Takes the place of a payload that is known to be of no use. It is empty, so no parser spends time."""

    fault: Unusable
    # What it stands for, if the log has no other way to show that.
    original: str | None

    @classmethod
    def because(cls, fault: Unusable, original: str | None = None) -> Self:
        refused = cls()
        refused.fault, refused.original = fault, original
        return refused


def refusal(payload: bytes | None) -> Unusable | None:
    return TOMBSTONE if payload is None else payload.fault if isinstance(payload, Refused) else None


def within_size(payloads: Payloads) -> Payloads:
    if sum(map(len, filter(None, payloads))) <= MAX_MESSAGE_BYTES:
        return payloads
    return [Refused.because(TOO_LARGE) if one and len(one) > MAX_MESSAGE_BYTES else one for one in payloads]


def read_all(
    readings: Iterator[Any],
    errors: tuple[type[Exception], ...],
    instead: Callable[[int, Exception], object],
) -> tuple[list[Any], list[int]]:
    """Drains a `map` with no bytecode per item. Also gives the indexes at which `instead` had to step in."""
    results: list[Any] = []
    failed: list[int] = []
    while True:
        try:
            # A failure leaves the results before it in the list and the map just past it.
            results.extend(readings)
            return results, failed
        except errors as error:
            failed.append(len(results))
            results.append(instead(len(results), error))


def gather(results: list[Any], odd: Sequence[int] | None = None) -> Decoded:
    """A result is a record, a list of them, or the Unusable that skips its message.

    `odd` spares the search for the last two, by listing in order the indexes where they may be.
    """
    if odd is None:
        plain = {list, Unusable}.isdisjoint(map(type, results))
        odd = [] if plain else [at for at, one in enumerate(results) if type(one) in (list, Unusable)]
    if not odd:
        return Decoded(Documents(results))
    records: list[Any] = []
    origins: list[int] = []
    skips: list[Skip] = []
    start = 0
    for index in odd:
        records += results[start:index]
        origins += range(start, index)
        start = index + 1
        events = _events(results[index])
        usable = [event for event in events if type(event) is not Unusable]
        records += usable
        origins += [index] * len(usable)
        if len(usable) < len(events):
            faults = Counter(event for event in events if type(event) is Unusable)
            skips += (Skip(fault.reason, fault.detail, index, lost) for fault, lost in faults.items())
    return Decoded(Documents(records + results[start:]), [*origins, *range(start, len(results))], skips)


def _events(result: object) -> list[Any]:
    if type(result) is not list:
        return [result]
    return [TOO_MANY_EVENTS] if len(result) > MAX_ARRAY_ELEMENTS else result or [NO_EVENTS]
