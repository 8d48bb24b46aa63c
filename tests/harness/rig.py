"""The real worker and exporter with no broker and no threads, on SQLite and a clock that tests move."""

from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing

from prometheus_client import generate_latest

from pipeline.answering.reporter import Reporter
from pipeline.core.memory import MemoryGauge
from pipeline.core.messages import Partition
from pipeline.decoding.source import decoders_for
from pipeline.exporter.exporter import Exporter
from pipeline.exporter.follower import caught_up_follower
from pipeline.rendering.report_metrics import ReportCollector
from pipeline.state.plan import plan_sketches
from pipeline.store.sqlite_store import SqliteStore
from pipeline.worker.worker import Worker
from tests.harness.clock import ManualClock
from tests.harness.memory_cluster import MemoryCluster
from tests.harness.scrape import Scrape
from tests.harness.streams import config_of

# Its F2 is the square of its items, so a message that is lost or counted twice shows in both.
SKETCH = "name: users, type: f2, field: user"
FIRST, SECOND = Partition("events", 0), Partition("events", 1)
INTERVAL = 10
MEMORY_LIMIT = 100_000
# Enough for a restore, its checkpoint and a fetch, twice over.
_TICKS_TO_SETTLE = 8


class StillClock(ManualClock):
    """It does not move even while a loop sleeps."""

    def sleep(self, seconds):
        pass


class InlineExecutor(Executor):
    """Runs a job at once, so its result is there at the next tick."""

    def submit(self, job, *arguments):
        future = Future()
        try:
            future.set_result(job(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


class Group:
    """The store's membership, with the rebalances that a test adds. They happen inside `poll`."""

    def __init__(self, join, listener):
        self._join, self._listener = join, listener
        self._events = []
        self._topics = {}
        self._is_expelled = self._is_polling = False
        self._member = join(self)

    def revoke(self, *partitions):
        self._events.append(lambda: self._listener.on_revoked(list(partitions)))

    def lose(self, *partitions):
        self._events.append(lambda: self._listener.on_lost(list(partitions)))

    def assign(self, *partitions):
        self._events.append(lambda: self._listener.on_assigned(list(partitions)))

    def expel(self):
        """Ends the worker's session and does not tell it, as happens to one that is frozen."""
        self._is_expelled = True
        self._member.close()

    def rejoin(self):
        """Tells an expelled worker that it has lost all, and lets it join again."""
        self.lose(*self._listener.phases)
        self._is_expelled, self._member = False, self._join(self)
        self._member.subscribe(self._topics)

    # As the worker's membership

    @property
    def joined(self):
        return self._member.joined

    def subscribe(self, topics):
        self._topics = topics
        self._member.subscribe(topics)

    def poll(self, timeout):
        if self._is_polling:
            return
        self._is_polling = True
        try:
            while self._events:
                self._events.pop(0)()
            if not self._is_expelled:
                self._member.poll(timeout)
        finally:
            self._is_polling = False

    def group_metadata(self, partitions):
        return self._member.group_metadata([] if self._is_expelled else partitions)

    def close(self):
        self._member.close()

    # As the store's listener

    def on_assigned(self, partitions):
        self._listener.on_assigned(partitions)

    def on_revoked(self, partitions):
        if not self._is_expelled:
            self._listener.on_revoked(partitions)

    def on_lost(self, partitions):
        self._listener.on_lost(partitions)


class ScriptedStore(SqliteStore):
    """Each function in `next_commits` stands in for one commit. It is given the real one, and `on_wait`."""

    transaction_bytes = 2**20

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.next_commits = []
        # The offsets of each commit that went through.
        self.committed = []

    def join(self, listener):
        self.group = Group(super().join, listener)
        return self.group

    def commit(self, writes, offsets, group_metadata, on_wait):
        def commit():
            SqliteStore.commit(self, writes, offsets, group_metadata, on_wait)
            self.committed.append(dict(offsets))

        if self.next_commits:
            self.next_commits.pop(0)(commit, on_wait)
        else:
            commit()


def fails_with(error, after_committing=False):
    """Returns an entry for `next_commits`."""

    def commit_and_fail(commit, _):
        if after_committing:
            commit()
        raise error

    return commit_and_fail


class Rig(ExitStack):
    """A topic `events` of two partitions, and a store. `config` is that of the next process to start."""

    def __init__(self, folder):
        super().__init__()
        self.clock = StillClock()
        self.cluster = MemoryCluster(self.clock)
        self.cluster.create_topic("events", partitions=2)
        self.config = config_of(SKETCH)
        self.memory_used = 0
        self._path = folder / "state.db"
        # That of the newest worker.
        self.store = self._open_store()

    def _open_store(self):
        store = ScriptedStore(self.config.name, self._path, self.clock)
        store.create()
        return store

    def _memory(self):
        return MemoryGauge(MEMORY_LIMIT, lambda: self.memory_used)

    def worker(self):
        """Makes a worker that has not ticked yet. Closing it is as good as killing it."""
        config, clock = self.config, self.clock
        self.store = self._open_store()
        plans, decoders = plan_sketches(config), decoders_for(config, clock)
        worker = Worker(
            config, plans, decoders, self.cluster, self.store, self._memory(), InlineExecutor(), clock
        )
        return self.enter_context(closing(worker))

    def running_worker(self):
        """Makes a worker that has saved all that there is to read, and has just written a checkpoint."""
        worker = self.worker()
        self.run(worker)
        self.run(worker, seconds=INTERVAL)
        return worker

    def exporter(self):
        config = self.config
        store = self._open_store()
        exporter = Exporter(config, plan_sketches(config), self.cluster, store, self._memory(), self.clock)
        return self.enter_context(closing(exporter))

    def send(self, amount, partition=None):
        """Produces messages that are all alike, in turn to each partition unless one is named."""
        self.cluster.produce("events", [{"user": "ann"}] * amount, partition and partition.number)

    def run(self, *loops, seconds=0):
        """Moves the clock, and then ticks the loops until they have done all that is due."""
        self.clock.advance(seconds)
        for _ in range(_TICKS_TO_SETTLE):
            for loop in loops:
                loop.tick()

    def query(self):
        """Returns what the store's checkpoints add up to."""
        config, plans = self.config, plan_sketches(self.config)
        with caught_up_follower(config, plans, self.cluster, self.store, self.clock) as follower:
            return scrape_of(follower.report(Reporter(config.name, plans), self.clock.now()))

    def saved_items(self, sketch="users"):
        """Returns the items of a sketch like `SKETCH`, after checking that its cells agree."""
        scrape = self.query()
        items = scrape.value("items", sketch=sketch)
        assert scrape.value("f2", sketch=sketch) == items**2
        return items


def scrape_of(report):
    return Scrape(generate_latest(ReportCollector(report)).decode())
