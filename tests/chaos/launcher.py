"""`sketchpipe`, with a trap at each step of a checkpoint and of a restore.

A test arms one by writing "STEP ACTION" to the file that CHAOS_TRAP names. Springing renames the file.
"""

import os
import signal
import time
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException

from pipeline.commands import cli
from pipeline.core import pacing
from pipeline.core.clock import DAY, SystemClock
from pipeline.exporter.follower import Follower
from pipeline.kafka.membership import GroupMember
from pipeline.kafka.topic_reader import TopicReader
from pipeline.kafka.transactions import TransactionalWriter
from pipeline.worker import fetcher, restorer
from pipeline.worker.fetcher import BackfillFetcher
from pipeline.worker.task import PartitionTask
from pipeline.worker.worker import Worker

CHECKPOINT_STEPS = ["snapshot", "encoded", "offsets-sent", "half-written", "written", "committed"]


def sprung_path(trap):
    return trap.with_suffix(".sprung")


def _armed(step):
    try:
        armed_step, action = Path(os.environ["CHAOS_TRAP"]).read_text().split()
    except (KeyError, FileNotFoundError, ValueError):
        return None
    return action if armed_step == step else None


def _spring(step):
    if not (action := _armed(step)):
        return
    trap = Path(os.environ["CHAOS_TRAP"])
    sprung = trap.rename(sprung_path(trap))
    if action == "hold":
        while sprung.exists():
            time.sleep(0.05)
    elif action == "time-out":
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the launcher dropped the answer"))
    elif action == "crash":
        raise RuntimeError("the launcher ended this thread")
    else:
        # To this very thread, so that it takes no further step first.
        signal.raise_signal(signal.Signals[action])


def _wrap(owner, method, before=None, after=None):
    original = getattr(owner, method)

    def wrapped(*arguments, **options):
        _spring(before)
        result = original(*arguments, **options)
        _spring(after)
        return result

    setattr(owner, method, wrapped)


def _split_writes():
    send = TransactionalWriter._send_records

    def send_in_halves(self, producer, writes, on_wait):
        if _armed("half-written"):
            half = len(writes) // 2
            send(self, producer, writes[:half], on_wait)
            _spring("half-written")
            writes = writes[half:]
        send(self, producer, writes, on_wait)

    TransactionalWriter._send_records = send_in_halves


def _skip_backfills():
    """For as long as the trap is armed with `skip`."""
    fetch = BackfillFetcher.fetch
    BackfillFetcher.fetch = lambda *arguments: {} if _armed("backfilling") == "skip" else fetch(*arguments)


def _shift_restores(shift):
    resume = restorer.resume

    def resume_wrongly(*arguments):
        state, stored = resume(*arguments)
        for cursor in state.cursors:
            cursor.advance_to(max(0, cursor.next_offset + shift))
        return state, stored

    restorer.resume = resume_wrongly


class _ClockAhead(SystemClock):
    def __init__(self, days):
        self._ahead = days * DAY

    def now(self):
        return super().now() + self._ahead


def main():
    _split_writes()
    _wrap(BackfillFetcher, "_open", after="backfill-begun")
    _skip_backfills()
    _wrap(PartitionTask, "feed", after="fed")
    _wrap(GroupMember, "group_metadata", after="snapshot")
    _wrap(TransactionalWriter, "commit", before="encoded")
    _wrap(TransactionalWriter, "_send_records", after="written")
    _wrap(TransactionalWriter, "_send_offsets", after="offsets-sent")
    _wrap(TransactionalWriter, "_commit_transaction", before="committing", after="committed")
    _wrap(TopicReader, "await_stable_group_offsets", after="restoring")
    _wrap(restorer.StateLoader, "load", after="restored")
    _wrap(Worker, "on_revoked", before="revoking")
    _wrap(Follower, "catch_up", before="catching-up")
    _wrap(Follower, "apply_changes", before="applying")
    if shift := int(os.environ.get("CHAOS_RESTORE_SHIFT", 0)):
        _shift_restores(shift)
    # Real brokers keep real time, so these two limits are shortened where a faster clock would not do.
    pacing.STUCK_SECONDS = float(os.environ.get("CHAOS_STUCK_SECONDS", pacing.STUCK_SECONDS))
    fetcher.STALL_SECONDS = float(os.environ.get("CHAOS_STALL_SECONDS", fetcher.STALL_SECONDS))
    cli.main(_ClockAhead(int(os.environ.get("CHAOS_DAYS_LATER", 0))))


if __name__ == "__main__":
    main()
