"""What a sample shows of each field, and which fields are worth a sketch."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.config.fields import parse_field
from pipeline.decoding.inspection import InferredSchema
from pipeline.decoding.times import TimeReader
from pipeline.formats.items import item_text
from pipeline.transforms.numbers import read_number

_TIME_NAME = re.compile(r"time|date|(^|[._@])(ts|at|t|when|created)($|[._])|[a-z](At|Ts)$", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i:user|visitor|customer|client|session|device|account|(^|[._])(ip|id)$)|Id$")
# Numbers outside the years 2000 to 2100 are more likely to be amounts or ids.
_PLAUSIBLE = (946_684_800_000, 4_102_444_800_000)
_SHORT_ITEM = 100


@dataclass(frozen=True)
class Profile:
    field: str
    counts: Counter[str]
    # The share of the events that have it; above 1 for the elements of arrays.
    presence: float
    is_time: bool

    @property
    def is_identifier(self) -> bool:
        return bool(_IDENTIFIER.search(self.field))

    @property
    def is_label(self) -> bool:
        """Names things, as opposed to measuring or describing them."""
        numbers = all(read_number(item) is not None for item in self.counts)
        short = sum(map(len, self.counts)) <= _SHORT_ITEM * len(self.counts)
        return not self.is_time and short and (self.is_identifier or not numbers)


def profile_fields(infer_schema: InferredSchema, time_format: str | None) -> list[Profile]:
    events = max((len(values) for name, values in infer_schema.items() if "[]" not in name), default=1)
    profiles = []
    for name, values in infer_schema.items():
        present = [value for value in values if value is not None]
        counts = Counter(item for item in map(item_text, present) if isinstance(item, str))
        if counts and (field := _as_field(name)):
            is_time = _is_time(name, present, time_format)
            profiles.append(Profile(field, counts, counts.total() / events, is_time))
    return profiles


def _as_field(name: str) -> str | None:
    """None for a name that no path can spell."""
    field = f"$value.{name}".removesuffix(".") if name[:1] in ("", "$") else name
    try:
        parse_field(field)
    except ValueError:
        return None
    return field if field.isprintable() and "${" not in field and not re.search(r"\[[^\]]", field) else None


def _is_time(name: str, values: list[Any], time_format: str | None) -> bool:
    times = TimeReader(time_format)(values)
    first = item_text(values[0])
    if isinstance(first, str) and read_number(first) is not None:
        plausible = (times >= _PLAUSIBLE[0]) & (times < _PLAUSIBLE[1])
        return bool(_TIME_NAME.search(name) and np.mean(plausible) > 0.9)
    return bool(np.mean(times >= 0) > 0.9)


def choose_time(profiles: list[Profile]) -> Profile | None:
    """An event's own time is always there, and varies more than a birthday does."""
    times = [one for one in profiles if one.is_time and one.presence > 0.9]
    return max(
        times,
        key=lambda one: ("[]" not in one.field, bool(_TIME_NAME.search(one.field)), len(one.counts)),
        default=None,
    )


def choose_sketches(profiles: list[Profile]) -> list[dict[str, str]]:
    """Distinct count, skew and top items of the likeliest identifier, and the top items of one more field."""
    ranked = sorted(
        profiles,
        key=lambda one: (
            one.is_label,
            one.presence > 0.5,
            1 < len(one.counts) < one.counts.total(),
            one.is_identifier,
            len(one.counts),
        ),
        reverse=True,
    )
    main = ranked[0]
    repeating = [one for one in ranked[1:] if one.is_label and 2 < len(one.counts) <= one.counts.total() / 2]
    chosen = [("distinct", "distinct", main), ("skew", "f2", main)]
    chosen += [("top", "heavy_hitters", one) for one in (main, *repeating[:1])]
    sketches: dict[str, dict[str, str]] = {}
    for prefix, kind, profile in chosen:
        name = f"{prefix}_{re.sub(r'[^A-Za-z0-9]+', '_', profile.field)[:60]}".replace("__", "_").strip("_")
        name += "_2" if name in sketches else ""
        sketches[name] = {"name": name, "type": kind, "field": profile.field}
    return list(sketches.values())
