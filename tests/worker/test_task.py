from confluent_kafka import Message

from pipeline.checkpoint.writing import Stored
from pipeline.kafka.batches import KafkaMessages
from pipeline.worker.task import Holding
from tests.checkpoint.partitions import NOW, PARTITION, PLAIN, counted, counter_of, plans_of


def test_the_leader_epoch_is_always_that_of_the_offset_before_the_next():
    holding = Holding(counted(plans_of(PLAIN), 10), Stored("topic-id"), state_partition=0)
    holding.counter = counter_of(holding.state)
    progress = holding.state.progress

    def feed(offset, epoch):
        message = Message(value=b'{"user": 1}', offset=offset, leader_epoch=epoch)
        return holding.feed(KafkaMessages(PARTITION, [message]), NOW)

    assert (feed(10, epoch=4), progress.leader_epoch) == (1, 4)
    assert (feed(5, epoch=2), progress.leader_epoch) == (0, 4)
    holding.advance(11)
    assert progress.leader_epoch == 4
    holding.advance(12)
    assert (progress.next_offset, progress.leader_epoch) == (12, None)
