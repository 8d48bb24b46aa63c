"""Reads the fields of a batch's values. The kernel takes the usual JSON, and Python all that it declines."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline import kernel
from pipeline.config.fields import PathStep
from pipeline.config.format import FormatConfig
from pipeline.core.limits import MAX_MESSAGE_BYTES
from pipeline.core.messages import Messages, Skip
from pipeline.decoding.columns import Indexes, Values
from pipeline.formats.deserializer import Deserializer
from pipeline.formats.records import Decoded, find, leading_names
from pipeline.formats.sub_batches import BatchBudget

Steps = tuple[PathStep, ...]
# Since a name may hold dots, each further step doubles the paths that the kernel has to try.
_MAX_STEPS = 6


class DecodedValues(NamedTuple):
    """The records in a batch's values: how many there are, where each came from, and their fields."""

    records: int
    # The message of each record, in order. None when every message gave exactly one.
    origins: Indexes | None
    skips: list[Skip]
    # Gives each record's value at a path.
    find: Callable[[Steps], Values]


class ValueReader:
    """Decodes the values of batches, as far as `paths` need."""

    def __init__(
        self, deserializer: Deserializer, format_config: FormatConfig, paths: Sequence[Steps]
    ) -> None:
        self._deserializer = deserializer
        self._paths = list(dict.fromkeys(paths))
        self._kernel_reader = None
        if kernel.is_on and _is_plain_json(format_config) and all(map(_is_plain_path, self._paths)):
            self._kernel_reader = kernel.native.JsonReader(
                list(map(_member_paths, self._paths)), MAX_MESSAGE_BYTES
            )

    def __call__(self, messages: Messages, budget: BatchBudget) -> DecodedValues:
        payloads = messages.values()
        if self._kernel_reader is None:
            return _from_python(self._deserializer(payloads, messages, budget))
        columns, declined = self._kernel_reader.read(payloads)
        if not declined:
            by_path = dict(zip(self._paths, columns, strict=True))
            return DecodedValues(len(payloads), None, [], by_path.__getitem__)
        rest = _from_python(self._deserializer([payloads[index] for index in declined], messages, budget))
        if len(declined) == len(payloads):
            return rest
        return self._join_declined(columns, rest, declined)

    def _join_declined(
        self, columns: "list[kernel.native.Column]", rest: DecodedValues, declined: list[int]
    ) -> DecodedValues:
        """Puts the records of the declined messages back between the others."""
        records_per_message = np.ones(len(columns[0]) + len(declined), np.intp)
        if rest.origins is not None:
            records_per_message[declined] = np.bincount(rest.origins, minlength=len(declined))
        origins = np.repeat(np.arange(len(records_per_message)), records_per_message)
        was_declined = np.zeros(len(records_per_message), np.bool_)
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
        return DecodedValues(
            len(origins), None if rest.origins is None else origins, skips, joined.__getitem__
        )


def _from_python(decoded: Decoded) -> DecodedValues:
    origins = None if decoded.origins is None else np.array(decoded.origins, np.intp)
    return DecodedValues(len(decoded.records), origins, decoded.skips, partial(find, decoded.records))


def _is_plain_json(format_config: FormatConfig) -> bool:
    wrapped = format_config.split or format_config.unwrap or format_config.frame or format_config.envelope
    return format_config.format == "json" and format_config.encoding == "utf-8" and not wrapped


def _is_plain_path(steps: Steps) -> bool:
    """Whether the kernel can follow the path: a few printable names, and no array."""
    return 0 < len(steps) <= _MAX_STEPS and all(
        isinstance(step, str) and step.isprintable() for step in steps
    )


def _member_paths(steps: Steps) -> list[list[str]]:
    """Lists where `find` looks: for a.b, in the member b of the member a, and in the member "a.b"."""
    if not steps:
        return [[]]
    return [
        [name, *rest]
        for length, name in enumerate(leading_names(steps), start=1)
        for rest in _member_paths(steps[length:])
    ]
