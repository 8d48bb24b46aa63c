"""One broker that can be killed and started again."""

import time

from tests.harness.broker import QUICK_START, LocalKafka, Node, free_port

# The brokers' own time-outs, shortened like the workers'.
_SESSION_SECONDS = 4
QUICK_FAILOVER = {"broker.session.timeout.ms": 1000 * _SESSION_SECONDS, "broker.heartbeat.interval.ms": 500}


class RestartableKafka(LocalKafka):
    """Its controller is a process of its own, and fences the dead broker before that returns.

    A broker that returns unfenced leads for a moment and is then fenced. Kafka 4.4 drops the markers of a
    transaction that it ends in that moment, which leaves the transaction open for ever.
    """

    def __init__(self, settings=None):
        port, quorum = free_port(), f"127.0.0.1:{free_port()}"
        shared = QUICK_FAILOVER | {"controller.quorum.voters": f"100@{quorum}"}
        broker = {"process.roles": "broker", "listeners": f"PLAINTEXT://127.0.0.1:{port}"}
        super().__init__(port=port, settings=shared | broker | (settings or {}))
        controller = {
            "process.roles": "controller",
            "node.id": 100,
            "listeners": f"CONTROLLER://{quorum}",
            "controller.listener.names": "CONTROLLER",
        }
        self._controller = Node(self._folder / "controller", shared | controller, QUICK_START)
        self._fenced_at = 0

    def kill(self):
        self.nodes[0].kill()
        self._fenced_at = time.monotonic() + _SESSION_SECONDS

    def start(self):
        if self._controller.process is None:
            self._controller.start()
        time.sleep(max(0, self._fenced_at - time.monotonic()))
        super().start()

    def __exit__(self, *_):
        self._controller.kill()
        super().__exit__()
