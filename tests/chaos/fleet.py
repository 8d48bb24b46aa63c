"""One pipeline's processes, and the verdict on what they counted."""

import random
from functools import partial
from itertools import cycle, islice

from tests.chaos.claims import false_claims
from tests.chaos.stream import PARTITIONS, SKETCHES
from tests.chaos.trapped import TrappedService
from tests.chaos.witnesses import LogWitness, ScrapeWitness, counts_for, counts_of
from tests.harness.client import unique
from tests.harness.product import write_config
from tests.harness.state_topic import create_eager_state_topic
from tests.harness.waiting import wait_for

PROTOCOLS = ["classic", "consumer"]


class Fleet:
    def __init__(self, kafka, stream, folder, seed, properties, replicas=1, **launch):
        self.name = unique(properties.get("group.protocol", "classic"))
        self.random = random.Random(seed)
        self._write_config = partial(
            write_config,
            folder,
            address=kafka.address,
            topics=stream.topic,
            source={"time": "time"},
            clock="stream",
        )
        self._properties = properties
        self.config = self.config_with({})
        self._launch = launch
        # Workers with and without the kernel take over each other's state.
        self._kernels = cycle(["on", "off"])
        self._running, self._ended = [], []
        self.log = LogWitness(kafka, create_eager_state_topic(kafka, self.name, replicas=replicas))
        self.scrapes = ScrapeWitness(stream)
        self.workers = []
        self.exporter = None

    def config_with(self, properties, sketches=SKETCHES):
        return self._write_config(sketches, name=self.name, kafka=self._properties | properties)

    def _start(self, role, config=None, **options):
        service = TrappedService(config or self.config, "--role", role, **self._launch, **options)
        self._running.append(service)
        return service

    def start_exporter(self, **options):
        self.exporter = self._start("exporter", **options)
        self.exporter.await_log("metrics at")
        self.scrapes.exporter = self.exporter

    def add_worker(self, **options):
        env = {"SKETCHPIPE_KERNEL": next(self._kernels)} | options.pop("env", {})
        self.workers.append(self._start("worker", env=env, **options))
        return self.workers[-1]

    def end(self, service, gracefully=False):
        if gracefully:
            # Before it is serving, a process has no handler for SIGTERM and nothing to save.
            service.get("/-/healthy")
            service.stop()
        service.kill()
        self._running.remove(service)
        self._ended.append(service)
        if service in self.workers:
            self.workers.remove(service)

    def restart_exporter(self, gracefully=False, **options):
        self.scrapes.exporter = None
        self.end(self.exporter, gracefully)
        self.start_exporter(**options)

    def resize(self, count):
        while len(self.workers) < count:
            self.add_worker()
        while len(self.workers) > count:
            self.end(self.random.choice(self.workers), gracefully=True)

    def wait_for(self, condition, what):
        def met():
            for service in self._running:
                assert service.process.poll() is None, f"a process ended by itself:\n{service.log}"
            return condition()

        return wait_for(met, lambda: "\n\n".join([what, *(one.log[-3000:] for one in self._running)]))

    def await_progress(self):
        """Until every partition has had two more checkpoints, as one may have been on its way."""
        before = {number: manifest.sequence for number, manifest in self.log.newest().items()}

        def moved():
            newest = self.log.newest()
            return len(newest) == PARTITIONS and all(
                manifest.sequence >= before.get(number, 0) + 2 for number, manifest in newest.items()
            )

        self.wait_for(moved, f"every partition of {self.name} to be checkpointed again")

    def await_balance(self, workers=None):
        def balanced():
            shares = [
                one.scrape().value("worker_partitions", state="counting") for one in workers or self.workers
            ]
            return sum(shares) == PARTITIONS and min(shares) == PARTITIONS // len(shares)

        self.wait_for(balanced, f"the workers of {self.name} to share the partitions")

    def settle(self, ends):
        """The scrape that shows checkpoints at the log's ends, whatever it says that they counted."""

        def last_checkpoints():
            newest = self.log.newest()
            reached = all(one in newest and newest[one].progress.next_offset >= ends[one] for one in ends)
            return reached and newest

        newest = self.wait_for(last_checkpoints, f"{self.name} to reach the end of the stream")

        def shows_them(scrape):
            shown = scrape.by("partition", "checkpoint_timestamp_seconds")
            is_new = all(shown.get(str(one), 0) >= newest[one].written_at / 1000 for one in newest)
            return is_new and "behind" not in scrape.reasons()

        return self.exporter.await_scrape(shows_them)

    def violations(self, scrape, stream, offsets, undisturbed):
        """Every way in which the promise was broken, given the last scrape of each run."""
        self.scrapes.end()
        self.scrapes.note(scrape)
        found = [*self.scrapes.violations, *self.log.violations, *self.log.miscounts(offsets)]
        found += islice(false_claims(self.scrapes.claims, stream, offsets), 3)
        for what, seen, truth in (
            ("the counts", counts_of(scrape), counts_for(stream.sent)),
            ("the last window", scrape.by("land", "items", sketch="recent"), stream.last_window()),
            ("F2", _f2(scrape), _f2(undisturbed)),
            ("complete", {sample.value for sample in scrape.select("complete")}, {1}),
            ("skips and losses", scrape.total("skipped_total") + scrape.total("data_loss_total"), 0),
        ):
            if seen != truth:
                found.append(f"{what} at the end: {seen}, not {truth}")
        for service in self._running + self._ended:
            if "Traceback" in service.log or " ERROR " in service.log:
                found.append(f"a process logged an error:\n{service.log}")
        return found

    def close(self):
        self.scrapes.end()
        self.log.end()
        for service in self._running:
            service.kill()


def _f2(scrape):
    values = {(one.labels["sketch"], one.labels.get("land")): one.value for one in scrape.select("f2")}
    assert values
    return values
