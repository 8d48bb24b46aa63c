"""Threads that watch a pipeline from outside, and note whatever breaks the promise."""

import threading
import time
from bisect import bisect_left
from collections import defaultdict
from contextlib import closing
from http.client import HTTPException

from pipeline.checkpoint.format import MANIFEST
from tests.chaos.claims import claims_of
from tests.chaos.stream import ALL_TIME_SKETCHES, PARTITIONS
from tests.harness.scrape import Scrape
from tests.harness.state_topic import decode_manifest


class _Witness(threading.Thread):
    def __init__(self):
        super().__init__(daemon=True)
        self.violations = []
        self._ended = threading.Event()
        self.start()

    def run(self):
        try:
            self._watch()
        except Exception as error:
            self.violations.append(f"a witness failed: {error!r}")

    def end(self):
        self._ended.set()
        self.join()


class LogWitness(_Witness):
    """Reads each committed manifest as it comes, ahead of compaction."""

    def __init__(self, kafka, state_topic):
        self.manifests = defaultdict(list)
        self._consumer = kafka.reader(state_topic)
        super().__init__()

    def _watch(self):
        with closing(self._consumer):
            while not self._ended.is_set():
                for message in self._consumer.consume(1000, 0.1):
                    if not message.error() and message.key().endswith(MANIFEST.encode()):
                        self._note(decode_manifest(message.value()))

    def _note(self, manifest):
        own = self.manifests[manifest.partition]
        # A worker with stale state would repeat a number that its successor has used.
        if own and manifest.sequence <= own[-1].sequence:
            self.violations.append(
                f"partition {manifest.partition}: checkpoint {manifest.sequence} follows {own[-1].sequence}"
            )
        own.append(manifest)

    def newest(self):
        return {number: own[-1] for number in range(PARTITIONS) if (own := self.manifests[number])}

    def miscounts(self, offsets):
        """Each partition's first checkpoint whose count is not that of the messages before its offset."""
        for partition, own in self.manifests.items():
            for manifest in own:
                truth = bisect_left(offsets[partition], manifest.progress.next_offset)
                if manifest.progress.messages != truth:
                    yield (
                        f"partition {partition}: checkpoint {manifest.sequence} counts "
                        f"{manifest.progress.messages} messages, not {truth}"
                    )
                    break


def counts_of(scrape):
    messages = scrape.by("partition", "messages_total")
    items = {name: scrape.total("items", sketch=name) for name in ALL_TIME_SKETCHES}
    return {f"messages_total of {number}": messages.get(str(number), 0) for number in range(PARTITIONS)} | {
        f"items of {name}": amount for name, amount in items.items()
    }


def counts_for(sent):
    """What `counts_of` gives once all is counted."""
    return {f"messages_total of {number}": amount for number, amount in enumerate(sent)} | {
        f"items of {name}": sum(sent) for name in ALL_TIME_SKETCHES
    }


class ScrapeWitness(_Witness):
    """Scrapes whichever process `exporter` names, from the moment that it listens."""

    def __init__(self, stream):
        self.exporter = None
        self.scrapes = 0
        self.claims = []
        self._stream = stream
        self._highest = counts_for([0] * PARTITIONS)
        super().__init__()

    def _watch(self):
        while not self._ended.wait(0.2):
            asked_at = time.time()
            try:
                scrape = self.exporter.scrape() if self.exporter else Scrape("")
            except (ConnectionError, HTTPException):
                continue
            if scrape.select("items") or scrape.select("messages_total"):
                self.note(scrape)
                self.claims += claims_of(scrape, asked_at)

    def note(self, scrape):
        self.scrapes += 1
        truth = counts_for(self._stream.sent)
        for name, count in counts_of(scrape).items():
            if count < self._highest[name]:
                self.violations.append(f"{name} fell from {self._highest[name]:.0f} to {count:.0f}")
            if count > truth[name]:
                self.violations.append(f"{name} was {count:.0f}, above the {truth[name]} sent")
            self._highest[name] = count
