"""What makes a sketch a `type` in a config: its keys, and the answers that it gives."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from pipeline.core.errors import OptionError
from pipeline.sketches.base import MAX_TOTAL, Estimate, Sketch
from pipeline.sketches.display import Display, FactWording
from pipeline.sketches.sizing import LEAST_SHARE

S = TypeVar("S", bound=Sketch)


def _percent_as_share(value: object) -> object:
    if isinstance(value, str) and value.endswith("%"):
        return value[:-1].strip() + "e-2"
    return value


def _usable_share(value: float) -> float:
    if value < LEAST_SHARE:
        raise ValueError(f"must be at least {LEAST_SHARE}")
    return value


MaybePercent = BeforeValidator(_percent_as_share)
Share = Annotated[float, Field(gt=0, lt=1), MaybePercent, AfterValidator(_usable_share)]


def one_or_more(kind: Any) -> BeforeValidator:
    """Lets one value stand where a list is expected."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=kind | list[kind],
    )


@dataclass(frozen=True)
class Metric:
    """A gauge, named without its prefix. A bounded one also has `_lower_bound` and `_upper_bound`."""

    name: str
    help: str
    bounded: bool = False
    display: Display = field(default=Display(), compare=False, repr=False)


@dataclass(frozen=True)
class Reading:
    """One number of an answer."""

    metric: Metric
    estimate: Estimate
    labels: Mapping[str, str] = field(default_factory=dict)
    # The power of the weight in the number's unit: 1 for a count, 2 for F2. `weight_scale` is undone by it.
    degree: int = 0
    # False keeps it out of /metrics, though `query` and the API show it.
    exported: bool = True
    # The true value, where the items were also counted exactly.
    exact: float | None = None

    @property
    def item(self) -> str | None:
        """The item that the number is about, or None if it is about the whole group."""
        return self.labels.get("item")


@dataclass(frozen=True)
class Answer:
    readings: Sequence[Reading]
    # What is no number, such as a sample or a verdict. Values are None, text, numbers or lists of those.
    facts: Mapping[str, Any] = field(default_factory=dict)

    def with_exact(self, exact: Callable[[Reading], float | None]) -> Self:
        return replace(self, readings=[replace(reading, exact=exact(reading)) for reading in self.readings])


@dataclass(frozen=True)
class Context(Generic[S]):
    """What an answer may draw on besides its own sketch. All of it is only read."""

    # Items of unknown groups, some of which may be this group's: bounds must allow for them.
    overflow: S | None = None
    # The same group in the window before, for estimators that keep two.
    previous: S | None = None
    weighted: bool = False
    # The most of the overflow's total that is this group's.
    most_in_overflow: int = MAX_TOTAL
    # The same two for the window before.
    previous_overflow: S | None = None
    previous_most_in_overflow: int = MAX_TOTAL


@dataclass(frozen=True)
class Truth:
    """Exact counts of the items that an answer covers."""

    counts: Mapping[str, int]
    previous: Mapping[str, int] | None = None
    weighted: bool = False


@dataclass(frozen=True)
class Placement:
    """Where a config puts a sketch. `partitions` is 1 until the real count is known."""

    windowed: bool
    sliding: bool
    grouped: bool
    partitions: int = 1


def require_window_before(key: str, placement: Placement) -> None:
    if not placement.windowed:
        raise OptionError(key, "compares a window with the one before: add one, as in window: 5m")


def _require_field(schema: dict[str, Any], estimator: Any) -> None:
    if estimator.needs_field:
        schema["required"] = ["field", *schema.get("required", [])]


class Estimator(BaseModel, Generic[S]):
    """One algorithm of one sketch type. Its fields are the type's own keys in a config."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, json_schema_extra=_require_field)

    type: ClassVar[str]
    algorithm: ClassVar[str]
    metrics: ClassVar[tuple[Metric, ...]]
    # Labels of its readings that other types leave free for `group_by`.
    own_labels: ClassVar[tuple[str, ...]] = ()
    # False: without a `field`, every event is the empty item.
    needs_field: ClassVar[bool] = True
    takes_compound_field: ClassVar[bool] = True
    takes_weight: ClassVar[bool] = True
    # The key that `check` names when the sketch is too large, with the way to move it.
    shrink_advice: ClassVar[str] = "raise epsilon"
    # True: batches hold every occurrence in order, with positions.
    # False: they may arrive counted, which is much cheaper.
    reads_occurrences: ClassVar[bool] = False
    # The log reads it out, as in "the field is not a number". Counted batches are shared among the sketches
    # of one reason, so those must have the same `invalid_items`.
    invalid_reason: ClassVar[str] = "not_countable"

    # The rest say how tables word its answers. Each metric's `display` says how they show its numbers.
    # The title of the column of estimates in the table of items. A sum of weights is titled "sum" instead.
    item_column: ClassVar[str] = "estimate"
    # A sentence that replaces the table of items, with `{}` for their list.
    item_sentence: ClassVar[str | None] = None
    # By the fact's name. A fact that is not named here is printed as "Its name: its value."
    fact_wording: ClassVar[Mapping[str, FactWording]] = {}
    # True if an answer means something even with no items. Otherwise a table says only "no items".
    answers_when_empty: ClassVar[bool] = False

    @abstractmethod
    def build(self, seed: int) -> S:
        """An empty sketch. Raises ValueError if the keys ask for an impossible one."""

    @abstractmethod
    def answer(self, sketch: S, context: Context[S]) -> Answer:
        """Reads the merged sketch of one group in one window, which may be empty, and leaves it as it is."""

    @abstractmethod
    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        """The answer with exact values beside its readings, for `verify` and `scan --exact`."""

    def check_placement(self, placement: Placement) -> None:
        """Raises OptionError where the answer would be wrong."""

    def invalid_items(self, items: Collection[str]) -> list[int]:
        """The indexes of items that the sketch cannot take. They are skipped under `invalid_reason`."""
        return []

    def no_more_stand_out(self, answer: Answer) -> bool:
        """Whether the answer lists fewer items than were asked for, because the rest cannot be ranked."""
        return False

    @property
    def leading_fields(self) -> Mapping[str, Sequence[str]]:
        """Its own keys that name fields. Those come before `field`, as parts of a compound item."""
        return {}

    @property
    def caution(self) -> str | None:
        """What `check` should say about a cost that the sketch's size does not show."""
        return None

    @property
    def windows_kept(self) -> int:
        return 1

    @property
    def max_series(self) -> int:
        """The most series that one answer exports."""
        return sum(3 if metric.bounded else 1 for metric in self.metrics)
