"""Reads the fields of a batch's values. The kernel takes the usual JSON, and Python all that it declines."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline import kernel
from pipeline.config.fields import Step
from pipeline.config.format import FormatConfig
from pipeline.core.limits import MAX_MESSAGE_BYTES
from pipeline.core.messages import Messages, Skip
from pipeline.decoding.columns import Indexes, Values
from pipeline.formats.deserializer import Deserializer
from pipeline.formats.records import Decoded, find, leading_names
from pipeline.formats.sub_batches import BatchBudget

Steps = tuple[Step, ...]
# Since a name may hold dots, each further step doubles the places at which a value may stand.
_MAX_STEPS = 6


class ReadValues(NamedTuple):
    records: int
    # The message of each record, in order. None when every message gave exactly one.
    origins: Indexes | None
    skips: list[Skip]
    find: Callable[[Steps], Values]


class ValueReader:
    def __init__(self, reading: Deserializer, written: FormatConfig, paths: Sequence[Steps]) -> None:
        self._reading = reading
        self._paths = list(dict.fromkeys(paths))
        self._kernel = None
        if kernel.is_on and _is_plain_json(written) and all(map(_is_plain_path, self._paths)):
            self._kernel = kernel.native.JsonReader(list(map(_places, self._paths)), MAX_MESSAGE_BYTES)

    def __call__(self, messages: Messages, budget: BatchBudget) -> ReadValues:
        payloads = messages.values()
        if self._kernel is None:
            return _from_python(self._reading(payloads, messages, budget))
        columns, declined = self._kernel.read(payloads)
        if not declined:
            by_path = dict(zip(self._paths, columns, strict=True))
            return ReadValues(len(payloads), None, [], by_path.__getitem__)
        rest = _from_python(self._reading([payloads[index] for index in declined], messages, budget))
        if len(declined) == len(payloads):
            return rest
        return self._joined(columns, rest, declined)

    def _joined(
        self, columns: "list[kernel.native.Column]", rest: ReadValues, declined: list[int]
    ) -> ReadValues:
        """Puts the records of the declined messages back between the others."""
        records_in = np.ones(len(columns[0]) + len(declined), np.intp)
        if rest.origins is not None:
            records_in[declined] = np.bincount(rest.origins, minlength=len(declined))
        origins = np.repeat(np.arange(len(records_in)), records_in)
        was_declined = np.zeros(len(records_in), np.bool_)
        was_declined[declined] = True
        rows = np.flatnonzero(was_declined[origins]).tolist()
        joined = {
            steps: column.with_inserted(rows, list(rest.find(steps))) if rows else column
            for steps, column in zip(self._paths, columns, strict=True)
        }
        skips = [
            skip._replace(message=declined[skip.message], among=skip.among + len(columns[0]))
            for skip in rest.skips
        ]
        return ReadValues(len(origins), None if rest.origins is None else origins, skips, joined.__getitem__)


def _from_python(decoded: Decoded) -> ReadValues:
    origins = None if decoded.origins is None else np.array(decoded.origins, np.intp)
    return ReadValues(len(decoded.records), origins, decoded.skips, partial(find, decoded.records))


def _is_plain_json(written: FormatConfig) -> bool:
    wrapped = written.split or written.unwrap or written.frame or written.envelope
    return written.format == "json" and written.encoding == "utf-8" and not wrapped


def _is_plain_path(steps: Steps) -> bool:
    return 0 < len(steps) <= _MAX_STEPS and all(
        isinstance(step, str) and step.isprintable() for step in steps
    )


def _places(steps: Steps) -> list[list[str]]:
    """Where `find` looks: for a.b, in the member b of the member a, and in the member "a.b"."""
    if not steps:
        return [[]]
    return [
        [name, *rest]
        for length, name in enumerate(leading_names(steps), start=1)
        for rest in _places(steps[length:])
    ]
