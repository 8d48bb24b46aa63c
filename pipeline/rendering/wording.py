"""Numbers, windows and the parts of an answer, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.answering.report import WindowAnswer
from pipeline.config.sketch import SketchConfig
from pipeline.config.units import format_duration
from pipeline.core.clock import iso_time
from pipeline.core.labels import MAX_LABEL_CHARACTERS, as_label, escape
from pipeline.sketches.estimator import Reading

_TITLES = {
    "distinct_returning": "also in the window before",
    "distinct_new": "new in this window",
    "f2": "F2",
    "f2_collision_ratio": "collision ratio",
    "f2_drift_ratio": "drift, from 0 to 1",
    "f2_effective_items": "effective items",
}
# None for a fact that the rest of the answer already tells.
_FACTS = {
    "mode": None,
    "candidate": None,
    "exact_verdict": None,
    "exact_mode": "By the exact counts, the most frequent is {}.",
    "above_threshold": "Above the threshold: {}.",
    "maybe_above_threshold": "Perhaps above it: {}.",
    "exact_above_threshold": "By the exact counts, above it: {}.",
    "exact_first_missing": "By the exact counts, the first missing are {}.",
    "unlisted_at_most": "No other has more than {}.",
    "exact_unlisted_at_most": "By the exact counts, none has more than {}.",
    "exact_majority": "By the exact counts, {} has a majority.",
}
_VERDICTS = {
    ("verdict", "certain"): "It has a majority.",
    ("verdict", "impossible"): "No item has a majority.",
    ("verdict", "open"): "Too close to tell whether any item has a majority.",
    ("exact_verdict", "impossible"): "By the exact counts, no item has a majority.",
    ("unlisted_at_most", 0): None,
    ("exact_unlisted_at_most", 0): None,
    ("recovered", True): None,
    ("recovered", False): "Not every missing number can be named.",
}


def number(value: float | None, largest: float = 1e18) -> str:
    """From `largest` on, with an exponent."""
    if value is None:
        return ""
    if abs(value) >= largest:
        return f"{value:.4g}"
    if isinstance(value, int) or value.is_integer() or abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.4g}" if abs(value) < 1 else f"{value:,.2f}".rstrip("0").rstrip(".")


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def counted(amount: float, noun: str) -> str:
    return f"{number(amount)} {noun}{'s' * (amount != 1)}"


def covered(lengths: tuple[int, int]) -> str:
    least, most = lengths
    return f"{format_duration(least, like=most)} to {format_duration(most)}"


def item_text(item: str) -> str:
    """In quotes where its ends could not be seen. A long one keeps its end, which tells more than a hash."""
    is_long = len(item) > MAX_LABEL_CHARACTERS
    text = escape(f"{item[:80]}...{item[-40:]}") if is_long else as_label(item)
    return text if text and text == text.strip() else f'"{text}"'


def subject(config: SketchConfig) -> str:
    """What a sketch counts, such as `port per source`."""
    leading = config.estimator.leading_fields
    own = config.field[sum(map(len, leading.values())) :]
    parts = [", ".join(path.text for path in own) or "events"]
    return " ".join([*parts, *(f"{key} {', '.join(fields)}" for key, fields in leading.items())])


def total_title(config: SketchConfig) -> str:
    return f"sum of {config.weight}" if config.weight else "items"


def span_text(answer: WindowAnswer) -> str:
    if answer.start is None or answer.end is None:
        return "all messages" if answer.since is None else f"since {iso_time(answer.since)}"
    if answer.covers:
        return f"last {answer.window} ({covered(answer.covers)}), from {iso_time(answer.start)}"
    return f"{answer.period or 'the'} {answer.window}, from {iso_time(answer.start)}"


def reading_title(reading: Reading) -> str:
    labels, name = reading.labels, reading.metric.name
    if "item" in labels:
        return item_text(labels["item"])
    if "rank" in labels:
        return f"p{100 * float(labels['rank']):.10g}"
    if "k" in labels:
        return f"F{labels['k']}"
    return _TITLES.get(name, name.replace("_", " "))


def effective(value: float) -> float:
    return round(value, 1 if value < 10 else None)


def unevenness(effective_items: float, noun: str) -> str:
    return f"as uneven as {counted(effective(effective_items), f'equally busy {noun}')}"


def listed(texts: list[str], limit: int | None) -> str:
    shown = texts[:limit]
    return ", ".join(shown) + (f" and {len(texts) - len(shown):,} more" if len(shown) < len(texts) else "")


def fact_sentences(facts: Mapping[str, Any], limit: int | None) -> Iterator[str]:
    for name, fact in facts.items():
        values = list(fact) if isinstance(fact, list | tuple) else [] if fact is None else [fact]
        if len(values) == 1 and (name, values[0]) in _VERDICTS:
            sentence = _VERDICTS[name, values[0]]
        else:
            sentence = _FACTS.get(name, f"{name.replace('_', ' ').capitalize()}: {{}}.")
        if sentence and values:
            texts = [item_text(one) if isinstance(one, str) else number(one) for one in values]
            yield sentence.format(listed(texts, limit))
