import pytest

from pipeline.exporter import publication
from tests.harness.streams import Pipeline


def test_a_fault_in_rendering_is_left_for_the_scrape_and_no_old_answer_is_served(monkeypatch):
    pipeline = Pipeline("name: users, type: distinct, field: user")
    good = publication.Publication(pipeline.report())
    with monkeypatch.context() as patch:
        patch.setattr(publication, "ReportCollector", lambda _: 1 / 0)
        bad = publication.Publication(pipeline.feed([{"user": "a"}]).report(), good)
        with pytest.raises(ZeroDivisionError):
            bad.metrics.reply(gzip=False)
        assert b'"items":1' in bad.json.reply(gzip=False).body
    assert (
        b"sketchpipe_items" in publication.Publication(pipeline.report(), bad).metrics.reply(gzip=False).body
    )
