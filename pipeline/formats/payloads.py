"""What all formats do alike: refuse a payload, read many past the ones that fail, and gather the results."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

from pipeline.config.units import format_size
from pipeline.core.limits import MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES
from pipeline.core.messages import Skip
from pipeline.formats.records import Decoded, Documents, Unusable

# The values or the keys of a batch, as bytes. None where a message has none.
Payloads = Sequence[bytes | None]

TOMBSTONE = Unusable("tombstone", "the message has no value")
TOO_LARGE = Unusable("too_large", f"the message is larger than {format_size(MAX_MESSAGE_BYTES)}")
TOO_DEEP = Unusable("too_deep", "the message is nested too deeply")
TOO_MANY_EVENTS = Unusable("too_many_elements", f"the message holds over {MAX_ARRAY_ELEMENTS:,} events")
NO_EVENTS = Unusable("empty_array", "the message holds no events")


class Refused(bytes):
    """Stands in for a payload that is known to be of no use. It is empty, so no parser spends time on it."""

    fault: Unusable
    # The text that it stands in for, if the log has no other way to show that.
    original: str | None

    @classmethod
    def because(cls, fault: Unusable, original: str | None = None) -> Self:
        refused = cls()
        refused.fault, refused.original = fault, original
        return refused


def fault_of(payload: bytes | None) -> Unusable | None:
    """Returns why a payload is of no use, if that is known without parsing it."""
    if payload is None:
        return TOMBSTONE
    return payload.fault if isinstance(payload, Refused) else None


def within_size(payloads: Payloads) -> Payloads:
    """Returns the payloads with a `Refused` in place of each that is too large."""
    if sum(map(len, filter(None, payloads))) <= MAX_MESSAGE_BYTES:
        return payloads
    return [
        Refused.because(TOO_LARGE) if payload and len(payload) > MAX_MESSAGE_BYTES else payload
        for payload in payloads
    ]


def collect_results(
    attempts: Iterator[Any],
    errors: tuple[type[Exception], ...],
    on_error: Callable[[int, Exception], object],
) -> tuple[list[Any], list[int]]:
    """Drains a `map` into a list, with no bytecode for each item that succeeds.

    Where it raises one of `errors`, the result is what `on_error` makes of the index and the error. Those
    indexes are returned too.
    """
    results: list[Any] = []
    failed: list[int] = []
    while True:
        try:
            # A failure leaves the results before it in the list and the map just past it.
            results.extend(attempts)
            return results, failed
        except errors as error:
            failed.append(len(results))
            results.append(on_error(len(results), error))


def gather_records(results: list[Any], irregular: Sequence[int] | None = None) -> Decoded:
    """Sorts a parser's results, one for each payload, into records and skips.

    A result is a record, a list of them, or the Unusable that skips its message. `irregular` spares the
    search for the last two, by listing in order the indexes where they may be.
    """
    if irregular is None:
        plain = {list, Unusable}.isdisjoint(map(type, results))
        irregular = (
            []
            if plain
            else [index for index, result in enumerate(results) if type(result) in (list, Unusable)]
        )
    if not irregular:
        return Decoded(Documents(results))
    records: list[Any] = []
    origins: list[int] = []
    skips: list[Skip] = []
    start = 0
    for index in irregular:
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
