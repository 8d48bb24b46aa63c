"""`sketchpipe`, with a trap at each step of a checkpoint and of a restore.

A test arms one by writing "STEP ACTION" to the file that CHAOS_TRAP names. Springing renames the file.
"""

import os
import signal
import time
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException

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


def _split_writes(writer):
    send = writer._send_records

    def send_in_halves(self, producer, records):
        if _armed("half-written"):
            half = len(records) // 2
            send(self, producer, records[:half])
            _spring("half-written")
            records = records[half:]
        send(self, producer, records)

    writer._send_records = send_in_halves


def _skip_reading_back(catch_up):
    """For as long as the trap is armed with `skip`."""
    consume = catch_up.consume
    catch_up.consume = lambda *arguments: {} if _armed("reading-back") == "skip" else consume(*arguments)


def _shift_restores(restore, shift):
    resume = restore.resume

    def resume_wrongly(*arguments):
        state, stored = resume(*arguments)
        for cursor in state.cursors:
            cursor.next_offset = max(0, cursor.next_offset + shift)
        return state, stored

    restore.resume = resume_wrongly


def main():
    from pipeline.commands import cli
    from pipeline.core import pacing
    from pipeline.exporter.follower import Follower
    from pipeline.kafka.membership import Membership
    from pipeline.kafka.transactions import StateWriter
    from pipeline.store.reader import StateReader
    from pipeline.worker import fetcher
    from pipeline.worker import restorer as restore
    from pipeline.worker.fetcher import CatchUp
    from pipeline.worker.task import Holding
    from pipeline.worker.worker import Worker

    _split_writes(StateWriter)
    _wrap(CatchUp, "add", after="read-back-begun")
    _skip_reading_back(CatchUp)
    _wrap(Holding, "feed", after="fed")
    _wrap(Membership, "proof", after="snapshot")
    _wrap(StateWriter, "commit", before="encoded")
    _wrap(StateWriter, "_send_records", after="written")
    _wrap(StateWriter, "_send_offsets", after="offsets-sent")
    _wrap(StateWriter, "_commit", before="committing", after="committed")
    _wrap(StateReader, "group_offsets", after="restoring")
    _wrap(restore.Restore, "run", after="restored")
    _wrap(Worker, "revoked", before="revoking")
    _wrap(Follower, "catch_up", before="catching-up")
    _wrap(Follower, "absorb", before="absorbing")
    if shift := int(os.environ.get("CHAOS_RESTORE_SHIFT", 0)):
        _shift_restores(restore, shift)
    pacing.STUCK_SECONDS = float(os.environ.get("CHAOS_STUCK_SECONDS", pacing.STUCK_SECONDS))
    fetcher.STALL_SECONDS = float(os.environ.get("CHAOS_STALL_SECONDS", fetcher.STALL_SECONDS))
    if ahead := int(os.environ.get("CHAOS_DAYS_LATER", 0)) * 86_400 * 10**9:
        true_time = time.time_ns
        time.time_ns = lambda: true_time() + ahead
    cli.main()


if __name__ == "__main__":
    main()
