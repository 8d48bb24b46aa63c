from unittest.mock import MagicMock

from pipeline.worker import worker
from tests.checkpoint.partitions import PARTITION
from tests.harness.streams import config_of


def test_a_partition_that_is_revoked_during_a_slow_checkpoint_is_not_restored(monkeypatch):
    for part in ("decoders_for", "Restorer", "Checkpointer", "Fetcher", "Cleaner", "Membership"):
        monkeypatch.setattr(worker, part, MagicMock())
    cluster = MagicMock(config=config_of("name: s, type: distinct, field: user"))
    loop = worker.Worker(cluster, None, [], 2**40)
    loop._holdings[PARTITION] = MagicMock()
    loop._intake.consume.return_value = {PARTITION: False}
    loop._checkpointer.save.side_effect = lambda *_: loop.revoked([PARTITION]) or []
    loop._consume()
    assert loop._holdings == {}
    assert [partition for call in loop._restorer.request.call_args_list for partition in call.args[0]] == []
