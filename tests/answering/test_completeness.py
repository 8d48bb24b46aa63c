from dataclasses import replace

import pytest

from pipeline.answering.report import Freshness
from pipeline.answering.views import view_of_state
from pipeline.core.clock import HOUR, MINUTE, SECOND
from pipeline.state.progress import Gap
from tests.harness.clock import NOON
from tests.harness.streams import Message, Pipeline

EVER = "name: ever, type: distinct, field: user"
RECENT = "name: recent, type: distinct, field: user, window: 1m"


def visits(*times, timestamp=None):
    return [Message({"ts": time, "user": "a"}, timestamp=timestamp or time) for time in times]


def with_gap(reason, *sketches, **options):
    pipeline = Pipeline(*sketches, source="time: ts", **options)
    for sketch in pipeline.states[0].sketches.values():
        setattr(sketch.progress, reason, Gap(NOON))
    return pipeline


@pytest.mark.parametrize(
    ("freshness", "cause"),
    [
        (Freshness(NOON - 30 * SECOND, has_unread=True, has_workers=True), None),
        (Freshness(NOON - 31 * SECOND, has_unread=True, has_workers=True), "has not caught up"),
        (Freshness(None, has_unread=True, has_workers=True), "has not caught up"),
        (Freshness(NOON - 31 * SECOND, has_unread=False, has_workers=True), "the brokers do not tell"),
        (Freshness(NOON, has_unread=True, has_workers=False), "no worker is running"),
        (Freshness(NOON, has_unread=False, has_workers=False), None),
    ],
)
def test_every_kind_of_window_is_behind_alike(freshness, cause):
    tumbling = "name: minutes, type: distinct, field: user, window: {size: 1m, slide: 1m}"
    pipeline = Pipeline(EVER, RECENT, tumbling).feed(visits(NOON))
    answers = pipeline.report([replace(view_of_state(pipeline.states[0]), freshness=freshness)]).answers
    assert [group.complete for answer in answers for group in answer.groups] == [cause is None] * 4
    assert all(cause in answer.incomplete["behind"] for answer in answers if cause)


@pytest.mark.parametrize(("reason", "all_time"), [("began_late", set()), ("data_loss", {"data_loss"})])
def test_a_gap_ends_when_the_window_has_moved_past_it(reason, all_time):
    drifting = "name: drift, type: f2, field: user, window: 1m, drift: true"
    pipeline = with_gap(reason, EVER, RECENT, drifting).feed(visits(NOON + 1))
    for seconds, recent, drift in ((59, 1, 1), (60, 0, 1), (119, 0, 1), (120, 0, 0)):
        pipeline.wall = NOON + seconds * SECOND
        scrape = pipeline.scrape()
        assert scrape.reasons(sketch="ever") == all_time
        assert scrape.by("sketch", "incomplete", reason=reason, window="1m") == {
            "recent": recent,
            "drift": drift,
        }


def test_the_period_before_a_gap_stays_incomplete_longer():
    pipeline = with_gap(
        "data_loss", "name: minutes, type: distinct, field: user, window: {size: 1m, slide: 1m}"
    )
    pipeline.wall += MINUTE
    assert pipeline.scrape().by("period", "complete") == {"current": 1, "previous": 0}


@pytest.mark.parametrize(
    ("clock", "messages", "complete"),
    [
        ("wall", [], 0),
        ("wall", visits(NOON - HOUR) * 10 + visits(NOON), 1),
        ("wall", visits(NOON - HOUR, NOON - 1) * 5, 0),
        ("wall", visits(NOON - HOUR) * 9, 0),
        ("wall", visits(NOON - HOUR, timestamp=NOON - 1) * 10, 0),
        ("stream", visits(NOON - HOUR, timestamp=NOON) * 10 + visits(NOON - HOUR + 50 * SECOND), 0),
        ("stream", visits(NOON - HOUR, timestamp=NOON) * 10 + visits(NOON - HOUR + MINUTE), 1),
    ],
)
@pytest.mark.parametrize("batch", [1, 100])
def test_the_messages_after_a_gap_tell_how_old_it_is(clock, messages, complete, batch):
    pipeline = with_gap("data_loss", RECENT, top=f"clock: {clock}")
    for start in range(0, len(messages), batch):
        pipeline.feed(messages[start : start + batch]).checkpoint()
        pipeline.crash()
    assert pipeline.scrape().value("complete") == complete


def test_stragglers_do_not_hide_what_the_other_sketches_have_seen():
    pipeline = Pipeline(RECENT, RECENT.replace("recent", "added"), source="time: ts").feed(visits(NOON))
    pipeline.states[0].add_sketch(pipeline.plans[1], NOON, since=NOON, missed_up_to=NOON)
    pipeline.feed(visits(NOON - HOUR) * 20).feed(visits(NOON))
    assert pipeline.scrape().by("sketch", "complete") == {"recent": 1, "added": 0}


def test_a_sketch_with_no_groups_left_still_says_that_it_is_incomplete():
    scrape = with_gap("began_late", f"{RECENT}, group_by: {{reason: user}}").scrape()
    assert (scrape.select("complete"), scrape.reasons()) == ([], {"began_late"})


def test_overflow_is_a_reason_of_the_groups_that_it_touches():
    pipeline = Pipeline(f"{EVER}, group_by: user, max_groups: 1").feed(
        [{"user": "a"}, {"user": "a"}, {"user": "b"}]
    )
    (answer,) = pipeline.report().answers
    assert list(answer.incomplete) == ["overflow"]
    assert [group.incomplete for group in answer.groups] == [[], ["overflow"]]


def test_a_sketch_that_began_after_a_topic_was_deleted_lacks_its_events():
    pipeline = Pipeline(EVER, RECENT, partitions=2).feed(visits(NOON), 1)
    live, deleted = map(view_of_state, pipeline.states)
    views = [live, replace(deleted, sketches={}, expected=False, checkpoint_time=NOON)]
    assert pipeline.scrape(views).by("sketch", "complete") == {"ever": 1, "recent": 0}
    pipeline.wall += MINUTE
    assert pipeline.scrape(views).reasons() == set()


def test_since_is_the_first_messages_time_while_a_late_start_awaits_more_of_them():
    pipeline = with_gap("began_late", EVER).feed(visits(NOON - HOUR))
    (answer,) = pipeline.report().answers
    assert answer.since == NOON - HOUR
