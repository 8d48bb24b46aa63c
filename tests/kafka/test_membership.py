from contextlib import closing

from confluent_kafka import ConsumerGroupState

from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.kafka.clients import Clients
from pipeline.kafka.membership import GroupMember
from pipeline.kafka.settings import Connection
from tests.harness.product import write_config
from tests.harness.waiting import wait_for


class Listener:
    def __init__(self):
        self.owned, self.assignments = set(), []

    def on_assigned(self, partitions):
        self.owned.update(partitions)
        self.assignments.append(len(partitions))

    def on_revoked(self, partitions):
        self.owned.difference_update(partitions)

    on_lost = on_revoked


def test_an_assignment_that_is_waiting_is_handled_before_the_client_begins_to_close(kafka, tmp_path):
    topic = kafka.create_topic(partitions=4)
    config = load_config(write_config(tmp_path, address=kafka.address, topics=topic))
    listener, other_listener = Listener(), Listener()

    def join(listener):
        member = GroupMember(Clients(Connection.of(config)), listener, SystemClock())
        member.subscribe([topic])
        return member

    def is_alone_with_all():
        group = kafka.admin.describe_consumer_groups([config.name])[config.name].result()
        shares = [len(member.assignment.topic_partitions) for member in group.members]
        return group.state == ConsumerGroupState.STABLE and shares == [4]

    with closing(join(listener)) as member:
        with closing(join(other_listener)) as other:

            def is_balanced():
                member.poll(0.05)
                other.poll(0.05)
                return len(listener.owned) == len(other_listener.owned) == 2

            wait_for(is_balanced, "two partitions each", interval=0)
            listener.assignments.clear()
        wait_for(is_alone_with_all, "the other's partitions to be assigned")
    # A closing client has no member id, so an assignment that it handled would list all four as new.
    assert 4 not in listener.assignments
    assert listener.owned == set()
