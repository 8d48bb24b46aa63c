"""What makes a sketch a `type` in a config: its keys, the answers that it gives, and how tables show them."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, floor, isfinite
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from pipeline.core.errors import OptionError
from pipeline.sketches.base import MAX_TOTAL, Estimate, Sketch
from pipeline.sketches.sizing import LEAST_SHARE

S = TypeVar("S", bound=Sketch)


@dataclass(frozen=True)
class Display:
    """How a table shows the readings of one metric. Each reading is a row."""

    # The row's title, or a function that makes it from the reading's labels. The default is the metric's
    # name. A reading of one item always has that item as its title.
    title: str | Callable[[Mapping[str, str]], str] | None = None
    # Drops the digits that mean nothing.
    rounding: Callable[[Estimate], Estimate] | None = None
    # What the share column shows: the value over the group's total, or the value itself.
    share: Literal["of_total", "itself"] | None = None
    # Whether the row ends in a bar as long as its value.
    bar: bool = False
    # True gives it no row.
    hidden: bool = False
    # For a metric with no bounds: the name of a bounded one to which it is inversely proportional, given the
    # group's total. The row's range is derived from that one's.
    inverse_of: str | None = None
    # A sentence below the table. `{value}` is the rounded value, and `{s}` the plural ending that suits it.
    remark: str | None = None


@dataclass(frozen=True)
class FactWording:
    """How a table words one fact of an answer. With the defaults, it leaves the fact out."""

    # `{}` stands for the fact's value, or its list of values.
    sentence: str | None = None
    # Sentences that replace it for particular values. None leaves the fact out.
    by_value: Mapping[object, str | None] = field(default_factory=dict)
    # True for a fact about the items that the answer does not list. It is left out where `--limit` cuts
    # the list, since it would seem to cover the items that were cut too.
    about_unlisted: bool = False
    # Shows a list as a column with this title, and not as a sentence. An answer's columns are equally long.
    column: str | None = None


def round_to_whole(estimate: Estimate) -> Estimate:
    """Rounds the value to the nearest whole number, and the bounds outward."""
    value, lower, upper = estimate
    return Estimate(round(value), floor(lower), ceil(upper)) if isfinite(upper) else estimate


def _percent_as_share(value: object) -> object:
    if isinstance(value, str) and value.endswith("%"):
        return value[:-1].strip() + "e-2"
    return value


def _usable_share(value: float) -> float:
    if value < LEAST_SHARE:
        raise ValueError(f"must be at least {LEAST_SHARE}")
    return value


# Lets a number be written as a percentage, such as "2%".
MaybePercent = BeforeValidator(_percent_as_share)
# The type of a config key that lies strictly between 0 and 1, such as epsilon.
Share = Annotated[float, Field(gt=0, lt=1), MaybePercent, AfterValidator(_usable_share)]


def one_or_more(kind: Any) -> BeforeValidator:
    """Lets one value stand where a list is expected."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=kind | list[kind],
    )


@dataclass(frozen=True)
class Metric:
    """A quantity that a sketch type reports, named as its Prometheus gauge is but without the prefix.

    A bounded one is also exported with `_lower_bound` and `_upper_bound`.
    """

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
    # How the number grows with the weights: 0 for not at all, 1 for a count, 2 for F2. It is divided by
    # `weight_scale` to this power before it is shown.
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
    """What an estimator says about one group in one window."""

    readings: Sequence[Reading]
    # Findings that are not metrics, such as a sample or a verdict. Each is None, text, a number or a list.
    facts: Mapping[str, Any] = field(default_factory=dict)

    def with_exact(self, exact: Callable[[Reading], float | None]) -> Self:
        """Returns a copy in which each reading has the exact value that `exact` gives for it."""
        return replace(self, readings=[replace(reading, exact=exact(reading)) for reading in self.readings])


@dataclass(frozen=True)
class Context(Generic[S]):
    """What an estimator may use besides the group's own sketch. It must change none of it."""

    # The items of groups that had no cell of their own. Some may be this group's, so bounds must allow
    # for them.
    overflow: S | None = None
    # The same group in the window before, for estimators whose `windows_kept` is 2.
    previous: S | None = None
    # Whether counts are sums of weights.
    weighted: bool = False
    # An upper bound on this group's part of the overflow's total.
    most_in_overflow: int = MAX_TOTAL
    # The overflow of the window before, and the bound on this group's part of it.
    previous_overflow: S | None = None
    previous_most_in_overflow: int = MAX_TOTAL


@dataclass(frozen=True)
class Truth:
    """The exact counts of the items that an answer covers, and of those in the window before."""

    counts: Mapping[str, int]
    previous: Mapping[str, int] | None = None
    weighted: bool = False


@dataclass(frozen=True)
class Placement:
    """How a config windows, groups and partitions a sketch. `partitions` is 1 until the count is known."""

    windowed: bool
    sliding: bool
    grouped: bool
    partitions: int = 1


def require_window_before(key: str, placement: Placement) -> None:
    """Raises OptionError for `key`, which compares two windows, if the sketch has no window."""
    if not placement.windowed:
        raise OptionError(key, "compares a window with the one before: add one, as in window: 5m")


def _require_field(schema: dict[str, Any], estimator: Any) -> None:
    """Marks `field` as required in the JSON Schema of an estimator that needs one."""
    if estimator.needs_field:
        schema["required"] = ["field", *schema.get("required", [])]


class Estimator(BaseModel, Generic[S]):
    """One algorithm of one sketch type: it builds the sketch, and reads answers from it.

    Its fields are the type's own keys in a config. Its class variables tell the rest of the program what the
    type takes and gives.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, json_schema_extra=_require_field)

    type: ClassVar[str]
    algorithm: ClassVar[str]
    metrics: ClassVar[tuple[Metric, ...]]
    # Labels that its readings use, so that `group_by` may not, though it may with other types.
    own_labels: ClassVar[tuple[str, ...]] = ()
    # False makes `field` optional. Without one, every event counts as the empty item.
    needs_field: ClassVar[bool] = True
    takes_compound_field: ClassVar[bool] = True
    takes_weight: ClassVar[bool] = True
    # What `check` advises when the sketch is too large.
    shrink_advice: ClassVar[str] = "raise epsilon"
    # True: batches hold every occurrence in order, with positions.
    # False: they may arrive counted, which is much cheaper.
    reads_occurrences: ClassVar[bool] = False
    # The reason under which invalid items are skipped. The log makes a sentence of it, as in "the field is
    # not a number". Sketches with the same reason share counted batches, so their `invalid_items` must agree.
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
        """Returns an empty sketch. Raises ValueError if the keys ask for an impossible one."""

    @abstractmethod
    def answer(self, sketch: S, context: Context[S]) -> Answer:
        """Answers from the merged sketch of one group in one window. It may be empty, and is not changed."""

    @abstractmethod
    def with_exact_values(self, answer: Answer, truth: Truth) -> Answer:
        """Returns the answer with exact values beside its estimates, for `verify` and `scan --exact`."""

    def check_placement(self, placement: Placement) -> None:
        """Raises OptionError if the answer would be wrong with such windows, groups or partitions."""

    def invalid_items(self, items: Collection[str]) -> list[int]:
        """Returns the indexes of the items that the sketch cannot take, which are then skipped."""
        return []

    def no_more_stand_out(self, answer: Answer) -> bool:
        """Whether the answer lists fewer items than were asked for, because the rest cannot be ranked."""
        return False

    @property
    def leading_fields(self) -> Mapping[str, Sequence[str]]:
        """The fields that its own keys name, by key. They come before `field` in a compound item."""
        return {}

    @property
    def windows_kept(self) -> int:
        """How many windows an answer needs: 2 if it compares with the window before."""
        return 1

    @property
    def max_series(self) -> int:
        """The most series that one answer exports."""
        return sum(3 if metric.bounded else 1 for metric in self.metrics)
