"""Validates an entry of `sketches`: the keys that all types share, and those of its type."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, InstanceOf, PlainValidator, model_validator

from pipeline.config.fields import FieldKey, FieldPath, parse_field
from pipeline.config.section import Section, as_list, refuse_unknown_keys
from pipeline.config.where import WhereKey, fields_of
from pipeline.config.window import WindowConfig
from pipeline.core.errors import OptionError, choose_from, did_you_mean
from pipeline.sketches.catalog import ESTIMATORS
from pipeline.sketches.estimator import Estimator, Placement

RESERVED_LABELS = ("pipeline", "sketch", "window", "period", "item", "k", "job", "instance", "le", "quantile")
MAX_GROUPS = 1_000_000
_LABEL = re.compile(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*")


class GroupField(NamedTuple):
    """An entry of `group_by`: a field, and the Prometheus label that shows its value."""

    label: str
    field: FieldPath


def _rename_advice(field: FieldPath) -> str:
    return f"name it yourself, as in {{my_label: {field}}}"


def _parse_group_by(value: object) -> tuple[GroupField, ...]:
    groups: dict[str, GroupField] = {}
    for entry in value if isinstance(value, list) else [value]:
        pairs = entry.items() if isinstance(entry, dict) else [(None, entry)]
        for given_label, text in pairs:
            field = parse_field(text)
            label = given_label or re.sub(r"[^a-zA-Z0-9]+", "_", field.text).strip("_")
            if given_label is None and label[:1].isdigit():
                label = f"_{label}"
            rename = _rename_advice(field)
            if not _LABEL.fullmatch(label):
                raise ValueError(
                    f"{label!r} is not a Prometheus label name (letters, digits and _); {rename}"
                )
            if label in RESERVED_LABELS:
                raise ValueError(f"the label {label} is taken by Sketchpipe or Prometheus; {rename}")
            if label in groups:
                raise ValueError(f"{groups[label].field} and {field} both become the label {label}; {rename}")
            groups[label] = GroupField(label, field)
    return tuple(groups.values())


def _joined_fields(keys: Mapping[str, Any]) -> list[object]:
    """Joins the fields of several keys into one list. Each is parsed here, so that an error names its key."""
    joined: list[object] = []
    for key, value in keys.items():
        texts = value if isinstance(value, list | tuple) else [value]
        if not texts:
            raise OptionError(key, "needs at least one entry")
        try:
            joined += (parse_field(text).text for text in texts)
        except ValueError as error:
            raise OptionError(key, str(error)) from None
    return joined


def _estimator_class(data: dict[str, Any]) -> type[Estimator[Any]]:
    """Finds the estimator for a sketch's `type` and `algorithm`. A type's first algorithm is its default."""
    types = list(dict.fromkeys(estimator.type for estimator in ESTIMATORS))
    if data.get("type") is None:
        misspellings = [key for key in data if did_you_mean(key, ["type"])]
        refuse_unknown_keys(misspellings, ["type"])
        raise OptionError("type", f"is required; choose from {', '.join(types)}")
    algorithms = {
        estimator.algorithm: estimator for estimator in ESTIMATORS if estimator.type == data["type"]
    }
    if not algorithms:
        raise OptionError("type", f"unknown type; {choose_from(str(data['type']), types)}")
    algorithm = str(data.get("algorithm") or next(iter(algorithms)))
    if algorithm not in algorithms:
        raise OptionError("algorithm", f"unknown for {data['type']}; {choose_from(algorithm, algorithms)}")
    return algorithms[algorithm]


class SketchConfig(Section):
    """One sketch: what it counts, with which estimator, over which window and in which groups."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}$")]
    # The parts of an item: the estimator's leading fields, then those of the key `field`.
    field: Annotated[tuple[FieldKey, ...], BeforeValidator(as_list), Field(min_length=1)] = ()
    window: WindowConfig | None = None
    group_by: Annotated[tuple[GroupField, ...], PlainValidator(_parse_group_by)] = ()
    max_groups: Annotated[int, Field(ge=1, le=MAX_GROUPS)] = 100
    where: WhereKey | None = None
    weight: FieldKey | None = None
    weight_scale: Annotated[int, Field(ge=1, le=10**9)] = 1
    # The default, None, means true for a sketch with a window and false for one without.
    backfill: bool | None = None
    # Users do not write this key. `expand` makes it from `type`, `algorithm` and the type's own keys.
    estimator: InstanceOf[Estimator]  # type: ignore[type-arg]

    @classmethod
    def expand(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        estimator_class = _estimator_class(data)
        shared = [key for key in cls.model_fields if key != "estimator"]
        refuse_unknown_keys(data, ["type", "algorithm", *shared, *estimator_class.model_fields])
        type_keys = {key: data[key] for key in estimator_class.model_fields if data.get(key) is not None}
        if estimator_class.needs_field and data.get("field") is None:
            raise OptionError("field", "is required; add it")
        estimator = estimator_class.model_validate(type_keys)
        keys = {key: data[key] for key in shared if key in data} | {"estimator": estimator}
        if estimator.leading_fields:
            keys["field"] = _joined_fields({**estimator.leading_fields, "field": data["field"]})
        return keys

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if len(self.field) > 1 and not self.estimator.takes_compound_field:
            raise OptionError("field", f"a {self.estimator.type} sketch takes one; make a sketch for each")
        for label, path in self.group_by:
            if label in self.estimator.own_labels:
                raise OptionError(
                    "group_by", f"the label {label} is taken by this sketch type; {_rename_advice(path)}"
                )
        if self.weight and not self.estimator.takes_weight:
            raise OptionError("weight", f"has no meaning for this {self.estimator.type} sketch; remove it")
        if self.weight_scale != 1 and not self.weight:
            raise OptionError("weight_scale", "needs a weight")
        for path in self._row_fields:
            if path.arrays and self.array and not self.array.starts_with(path.arrays[-1]):
                raise OptionError("field", f"{path} and {self.array} step through different arrays; keep one")
        try:
            self.estimator.build(seed=0)
        except OptionError:
            raise
        except ValueError as error:
            raise ValueError(f"{error}; {self.estimator.shrink_advice}") from None
        self.estimator.check_placement(self.placement(partitions=1))
        return self

    @property
    def backfills(self) -> bool:
        """Whether it backfills: added to a running pipeline, it also counts the messages already read."""
        return self.window is not None if self.backfill is None else self.backfill

    def placement(self, partitions: int) -> Placement:
        """Describes how the sketch's state is divided and merged, for its estimator to check."""
        sliding = self.window is not None and not self.window.tumbles
        return Placement(self.window is not None, sliding, bool(self.group_by), partitions)

    @property
    def _row_fields(self) -> list[FieldPath]:
        """The fields that make up a row: its item, its group and its weight."""
        return [*self.field, *(group.field for group in self.group_by), *filter(None, [self.weight])]

    @cached_property
    def array(self) -> FieldPath | None:
        """The innermost array whose elements this sketch counts one by one."""
        arrays = [array for path in self._row_fields for array in path.arrays]
        return max(arrays, key=lambda array: len(array.steps), default=None)

    @property
    def paths(self) -> list[FieldPath]:
        """Every field that this sketch reads, except the source's `time`."""
        return [*self._row_fields, *(fields_of(self.where) if self.where else [])]
