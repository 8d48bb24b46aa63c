"""A checkpoint that lacks its pieces is damaged only if no newer one follows in the log."""

import pytest

from pipeline.checkpoint.format import UnusableCheckpointError
from pipeline.checkpoint.reading import Checkpoint, StateRecords
from pipeline.core.pacing import keep_waiting
from pipeline.store.reader import Changelog, StateReader
from tests.checkpoint.partitions import PARTITION, PLAIN, counted, first_records, plans_of
from tests.harness.clock import ManualClock


class SlowLog:
    """Gives one record for each poll."""

    def __init__(self, records):
        self.positions, self._records = {0: 0}, records

    def poll(self, timeout):
        position = self.positions[0]
        self.positions[0] = min(position + 1, len(self._records))
        return [(0, key, value, 0) for key, value in self._records[position : position + 1]]

    def ends(self):
        return {0: len(self._records)}


def reader_after_compaction(newer_follows):
    """Has read a manifest whose pieces are gone."""
    old, new = (first_records(counted(plans_of(PLAIN), messages)) for messages in (10, 20))
    log = SlowLog([old[-1], *(new if newer_follows else new[:-1])])
    reader = StateReader(log, StateRecords(), ManualClock(), keep_waiting)
    reader.poll(0)
    return reader


OUTCOMES = pytest.mark.parametrize(
    ("newer_follows", "kind"), [(True, Checkpoint), (False, UnusableCheckpointError)]
)


@OUTCOMES
def test_a_follower_reports_nothing_until_it_knows(newer_follows, kind):
    changelog, changes = Changelog(reader_after_compaction(newer_follows)), []
    for _ in range(10):
        changes += changelog.take_changes().values()
        changelog.check_suspects()
        changelog.poll(0)
    assert [type(change) for change in changes] == [kind]


@OUTCOMES
def test_a_snapshot_reads_on_until_it_knows(newer_follows, kind):
    assert type(reader_after_compaction(newer_follows).checkpoints([PARTITION])[PARTITION]) is kind
