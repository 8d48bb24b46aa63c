from confluent_kafka import ConsumerGroupState

from pipeline.config.load import load_config
from pipeline.core.clock import SystemClock
from pipeline.core.errors import FencedError
from pipeline.kafka.clients import Clients
from pipeline.kafka.membership import GroupMember
from pipeline.kafka.settings import Connection
from tests.harness.product import write_config
from tests.harness.waiting import wait_for


class Listener:
    """Notes the assignments that come when the client has already given up its member id."""

    def __init__(self):
        self.member = None
        self.too_late = []

    def on_assigned(self, partitions):
        try:
            self.member.group_metadata(partitions)
        except FencedError:
            self.too_late += partitions

    def on_revoked(self, partitions):
        pass

    on_lost = on_revoked


def test_an_assignment_that_is_waiting_is_handled_before_the_client_begins_to_close(kafka, tmp_path):
    topic = kafka.create_topic()
    config = load_config(write_config(tmp_path, address=kafka.address, topics=topic))
    listener = Listener()
    listener.member = GroupMember(Clients(Connection.of(config)), listener, SystemClock())
    listener.member.subscribe([topic])

    def is_stable():
        group = kafka.admin.describe_consumer_groups([config.name])[config.name]
        return not group.exception() and group.result().state == ConsumerGroupState.STABLE

    wait_for(is_stable, "the group to assign the partition")
    listener.member.close()
    assert listener.too_late == []
