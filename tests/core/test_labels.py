"""Any item becomes a label that is short, safe to show, and its own."""

from hypothesis import given
from hypothesis import strategies as st

from pipeline.core.labels import MAX_LABEL_CHARACTERS, as_label
from tests.harness.streams import Pipeline

any_text = st.text(st.characters(exclude_categories=()), max_size=200)


def test_ordinary_items_are_their_own_label():
    for item in ("", "Zoë", 'a"b\\c', "<b>[red]", "می‌خواهم", "x" * MAX_LABEL_CHARACTERS):
        assert as_label(item) == item


@given(any_text)
def test_a_label_is_short_safe_and_unlike_any_other_items(item):
    label = as_label(item)
    assert len(label) <= MAX_LABEL_CHARACTERS
    assert not any(byte < 32 or byte == 127 for byte in label.encode())
    assert label == item or as_label(label) != label


def test_awkward_items_make_a_valid_scrape_with_a_series_each():
    items = ["\ud800", "\\ud800", "\ud801", "a\nb", "\x1b[2J", "x" * 500 + "1", "x" * 500 + "2"]
    pipeline = Pipeline(
        "name: top, type: heavy_hitters, field: v", "name: by, type: f2, field: v, group_by: v"
    )
    pipeline.feed([{"v": item} for item in items * 2]).checkpoint()
    scrape = pipeline.scrape(pipeline.checkpointed_views())
    assert list(scrape.by("item", "heavy_hitter").values()) == [2] * len(items)
    assert list(scrape.by("v", "f2").values()) == [4] * len(items)
