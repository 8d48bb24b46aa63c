from confluent_kafka import Message

from pipeline.checkpoint.writing import StoredCheckpoint
from pipeline.kafka.cluster import TopicInfo
from pipeline.kafka.input_reader import KafkaMessages
from pipeline.worker.task import PartitionTask
from tests.checkpoint.partitions import NOW, PARTITION, PLAIN, counted, counter_of, plans_of
from tests.harness.clock import ManualClock

NO_ID = "A" * 22


def counting_task(topic_id="topic-id"):
    """Has counted ten messages."""
    task = PartitionTask(PARTITION, ManualClock())
    task.load(counter_of(counted(plans_of(PLAIN), 10)), StoredCheckpoint(topic_id), state_partition=0)
    task.mark_saved(task.draft_checkpoint(NOW))
    return task


def test_the_leader_epoch_is_always_that_of_the_offset_before_the_next():
    task = counting_task()
    progress = task.state.progress

    def feed(offset, epoch):
        message = Message(value=b'{"user": 1}', offset=offset, leader_epoch=epoch)
        return task.feed(KafkaMessages(PARTITION, [message]), NOW, read_from=0)

    assert (feed(10, epoch=4), progress.leader_epoch) == (1, 4)
    assert (feed(5, epoch=2), progress.leader_epoch) == (0, 4)
    task.skip_to(11, read_from=0)
    assert progress.leader_epoch == 4
    task.skip_to(12, read_from=0)
    assert (progress.next_offset, progress.leader_epoch) == (12, None)


def test_a_task_learns_the_id_that_an_upgrade_gives_its_topic():
    task = counting_task(topic_id=NO_ID)
    assert task.confirm_topic(TopicInfo("given", 1))
    assert not task.confirm_topic(TopicInfo("another", 1))
    assert not task.confirm_topic(None)
