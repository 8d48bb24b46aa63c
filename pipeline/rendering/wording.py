"""Puts numbers, windows and the parts of an answer into words."""

from typing import Any

from pipeline.answering.report import WindowAnswer
from pipeline.config.sketch import SketchConfig
from pipeline.config.units import format_duration
from pipeline.core.clock import iso_time
from pipeline.core.labels import MAX_LABEL_CHARACTERS, as_label, escape
from pipeline.sketches.estimator import FactWording, Reading


def number(value: float | None, exponent_from: float = 1e18) -> str:
    """Writes a number for a person to read, or nothing for None. A large one gets an exponent."""
    if value is None:
        return ""
    if abs(value) >= exponent_from:
        return f"{value:.4g}"
    if isinstance(value, int) or value.is_integer() or abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.4g}" if abs(value) < 1 else f"{value:,.2f}".rstrip("0").rstrip(".")


def percent(share: float) -> str:
    """Writes a share as a percentage. One that is tiny but not zero reads `<0.1%`."""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def plural_ending(amount: float) -> str:
    return "" if amount == 1 else "s"


def counted(amount: float, noun: str) -> str:
    """Writes an amount with its noun, as in `1 message` or `2 messages`."""
    return f"{number(amount)} {noun}{plural_ending(amount)}"


def coverage_text(lengths: tuple[int, int]) -> str:
    """Writes the least and the most time that a sliding window covers, given in milliseconds."""
    least, most = lengths
    return f"{format_duration(least, like=most)} to {format_duration(most)}"


def item_text(item: str) -> str:
    """Writes an item so that it is safe to print. It is quoted if it is empty or has space at either end.

    A long item is cut in the middle, since its end tells a reader more than a label's hash would.
    """
    is_long = len(item) > MAX_LABEL_CHARACTERS
    text = escape(f"{item[:80]}...{item[-40:]}") if is_long else as_label(item)
    return text if text and text == text.strip() else f'"{text}"'


def subject(config: SketchConfig) -> str:
    """Says what a sketch counts, such as `port per source`."""
    leading = config.estimator.leading_fields
    counted_fields = config.field[sum(map(len, leading.values())) :]
    parts = [", ".join(path.text for path in counted_fields) or "events"]
    return " ".join([*parts, *(f"{key} {', '.join(fields)}" for key, fields in leading.items())])


def total_title(config: SketchConfig) -> str:
    """Returns the name of a sketch's total: its items, or the sum of its weight field."""
    return f"sum of {config.weight}" if config.weight else "items"


def span_text(answer: WindowAnswer) -> str:
    """Says which span of time an answer covers."""
    if answer.start is None or answer.end is None:
        return "all messages" if answer.since is None else f"since {iso_time(answer.since)}"
    if answer.covers:
        return f"last {answer.window} ({coverage_text(answer.covers)}), from {iso_time(answer.start)}"
    return f"{answer.period or 'the'} {answer.window}, from {iso_time(answer.start)}"


def reading_title(reading: Reading) -> str:
    """Returns the title of a reading's row: its item, or else what its metric declares."""
    if reading.item is not None:
        return item_text(reading.item)
    title = reading.metric.display.title
    if callable(title):
        return title(reading.labels)
    return title or reading.metric.name.replace("_", " ")


def value_text(value: str | float) -> str:
    """Writes one value of a fact, which is an item or a number."""
    return item_text(value) if isinstance(value, str) else number(value)


def comma_list(texts: list[str], limit: int | None) -> str:
    """Joins the first `limit` texts with commas, and says how many more there are."""
    shown = texts[:limit]
    left_out = len(texts) - len(shown)
    return ", ".join(shown) + (f" and {left_out:,} more" if left_out else "")


def fact_sentence(fact: Any, wording: FactWording, limit: int | None) -> str | None:
    """Returns the sentence that tells a fact, or None if the fact is empty or its wording leaves it out."""
    if fact is None:
        return None
    values = fact if isinstance(fact, list | tuple) else [fact]
    sentence = wording.sentence
    if len(values) == 1:
        sentence = wording.by_value.get(values[0], sentence)
    if not (sentence and values):
        return None
    return sentence.format(comma_list(list(map(value_text, values)), limit))
