"""Fleets that read one stream while faults are done to them, and the check at the end."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from tests.chaos.faults import FAULTS
from tests.chaos.fleet import Fleet
from tests.chaos.stream import Stream

# The transaction outlasts the session, so that a frozen worker can commit after its partitions have moved.
SESSION_MS, TRANSACTION_MS = 3000, 5000


def properties_for(protocol):
    session = {"session.timeout.ms": SESSION_MS} if protocol == "classic" else {}
    limits = {"transaction.timeout.ms": TRANSACTION_MS, "max.poll.interval.ms": 20_000}
    return {"group.protocol": protocol} | limits | session


class Trial(ExitStack):
    """Starts a fleet of two workers and an exporter for each protocol. `launch` goes to every process."""

    def __init__(self, kafka, folder, seed, protocols, replicas=1, **launch):
        super().__init__()
        self.kafka = kafka
        self.injected = Counter()
        self._folder, self._replicas = folder, replicas
        with ExitStack() as stack:
            self.stream = Stream(kafka, seed, replicas)
            stack.callback(self.stream.stop)
            self.fleets = []
            for protocol in protocols:
                own = properties_for(protocol)
                fleet = Fleet(kafka, self.stream, folder, f"{seed} {protocol}", own, replicas, **launch)
                self.fleets.append(stack.enter_context(closing(fleet)))
                fleet.resize(2)
                fleet.start_exporter()
            self.await_progress()
            self.push(stack.pop_all())

    def await_progress(self):
        self._in_each_fleet(Fleet.await_progress)

    def _in_each_fleet(self, action):
        with ThreadPoolExecutor(len(self.fleets)) as pool:
            list(pool.map(action, self.fleets))

    def inject(self, names):
        """Does each fault to each fleet, in an order of its own. Most meet the last one's recovery."""

        def run(fleet):
            for name in fleet.random.sample(names, len(names)):
                FAULTS[name](fleet)
                if fleet.random.random() < 0.25:
                    fleet.await_progress()
            fleet.await_progress()

        self._in_each_fleet(run)
        self.injected.update(names * len(self.fleets))

    def violations(self):
        """Ends the stream, and compares every fleet with the truth and with an undisturbed run."""
        offsets = self.stream.finish()
        ends = self.kafka.end_offsets(self.stream.topic)
        with closing(Fleet(self.kafka, self.stream, self._folder, 0, {}, self._replicas)) as calm:
            calm.resize(1)
            calm.start_exporter()
            undisturbed = calm.settle(ends)
        return [
            f"{fleet.name}: {violation}"
            for fleet in self.fleets
            for violation in fleet.violations(fleet.settle(ends), self.stream, offsets, undisturbed)
        ]
