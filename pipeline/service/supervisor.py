"""`run --workers N`: the supervisor, which keeps N worker processes running, and what each of them runs."""

import json
import logging
import os
import select
import subprocess
import sys
import threading
from contextlib import suppress

import msgspec
from prometheus_client import ProcessCollector

from pipeline.config.load import parse_config
from pipeline.config.yaml_file import Origin
from pipeline.core.clock import Clock
from pipeline.core.errors import SketchpipeError
from pipeline.core.pacing import Heartbeat
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.settings import Connection
from pipeline.service import worker_launcher
from pipeline.service.logs import configure_service_logs, keep_secret
from pipeline.service.parts import Parts
from pipeline.service.service import SHUTDOWN_SECONDS, Service, once_kafka_answers
from pipeline.worker.stats import WorkerStats

log = logging.getLogger(__name__)
# A worker that dies this often within the period will not be cured by another start.
_MAX_DEATHS, _DEATHS_PERIOD_SECONDS = 5, 300
_RESTART_SECONDS = 1
_STOP_SECONDS = SHUTDOWN_SECONDS - 1

_REPORT_SECONDS = 0.5
_STARTING_SECONDS = 0.1


def _python() -> list[str]:
    """Returns the command for this interpreter, with the flags that limit where this process imports from."""
    flags = {"-P": True, "-E": sys.flags.ignore_environment, "-s": sys.flags.no_user_site}
    return [sys.executable, *(flag for flag, wanted in flags.items() if wanted)]


class _Child:
    """One worker process. It reports on its standard output, and stops when its standard input closes.

    So it also stops when the supervisor dies. It gets the config's text on that input, since the file may
    have changed by the time of a restart.
    """

    def __init__(self, config: Origin, index: int, memory_limit: int, clock: Clock) -> None:
        self._clock = clock
        self.index = index
        self.deaths: list[float] = []
        self._command = [*_python(), worker_launcher.__file__, "supervised-worker", str(index)]
        self._config_line = json.dumps([config.text, config.name, memory_limit]).encode() + b"\n"
        self.start()

    def start(self) -> None:
        self.stats = WorkerStats()
        self.heartbeat = Heartbeat(self._clock)
        self._unread = b""
        self.process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        os.set_blocking(self.process.stdout.fileno(), False)
        with suppress(BrokenPipeError):
            self.process.stdin.write(self._config_line)

    def read_stats(self) -> None:
        assert self.process.stdout is not None
        *lines, self._unread = (self._unread + (self.process.stdout.read() or b"")).split(b"\n")
        if lines:
            self.stats = msgspec.json.decode(lines[-1], type=WorkerStats)
            self.heartbeat.beat()

    def ask_to_stop(self) -> None:
        assert self.process.stdin is not None
        self.process.stdin.close()

    def reap(self, timeout: float) -> int:
        """Waits for the process, kills it after `timeout` seconds, and returns its exit status."""
        try:
            self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            self.process.kill()
        with self.process:
            return self.process.wait()


class Supervisor:
    """Starts the worker processes, restarts one that is killed or stuck, and fails if one keeps dying."""

    def __init__(self, config: Origin, workers: int, memory_limit: int, clock: Clock) -> None:
        self._clock = clock
        self._children = [_Child(config, index, memory_limit, clock) for index in range(workers)]

    def stats(self) -> list[WorkerStats]:
        return [msgspec.structs.replace(child.stats, restarts=len(child.deaths)) for child in self._children]

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.wait(0.25):
                for child in self._children:
                    self._check_on(child)
        finally:
            for child in self._children:
                child.ask_to_stop()
            deadline = self._clock.monotonic() + _STOP_SECONDS
            for child in self._children:
                child.reap(max(0, deadline - self._clock.monotonic()))

    def _check_on(self, child: _Child) -> None:
        now = self._clock.monotonic()
        if not child.stats.running:
            if now - child.deaths[-1] >= _RESTART_SECONDS:
                child.start()
            return
        child.read_stats()
        stuck = not (child.heartbeat.alive and child.stats.healthy)
        if not stuck and child.process.poll() is None:
            return
        status = child.reap(0)
        child.stats = WorkerStats(running=False)
        child.deaths.append(now)
        # A worker that exits with a message has met something that a person must mend.
        if status > 0:
            raise SketchpipeError(f"worker {child.index} failed; its message is above")
        if sum(now - death < _DEATHS_PERIOD_SECONDS for death in child.deaths) >= _MAX_DEATHS:
            raise SketchpipeError(f"worker {child.index} has died {_MAX_DEATHS} times in five minutes")
        how = "was stuck" if stuck else f"was ended by signal {-status}" if status else "was told to stop"
        log.warning("worker %d %s; starting it again", child.index, how)


def supervised_worker(index: int, clock: Clock) -> None:
    """Runs one worker, and reports its stats on standard output until standard input closes."""
    text, name, memory_limit = json.loads(sys.stdin.buffer.readline())
    config = parse_config(text, name)
    keep_secret(config.secrets)
    configure_service_logs(config.log)
    parts = Parts(config, Cluster(Connection.of(config).for_worker(index), clock), clock)
    with Service(clock) as service:
        # A worker may be restarted in the middle of an outage, which must not fail the service.
        prepared = once_kafka_answers(parts.cluster, f"worker {index}", parts.store.create, clock)
        worker = None
        while _report(worker.stats() if worker else WorkerStats()) and service.running_after(0):
            if worker is None and prepared.done():
                prepared.result()
                worker = parts.worker(memory_limit)
                service.start("worker", worker.run)
            if select.select([sys.stdin], [], [], _REPORT_SECONDS if worker else _STARTING_SECONDS)[0]:
                break


def _report(stats: WorkerStats) -> bool:
    """Sends the stats with the process's memory and CPU. Returns whether the supervisor is still there."""
    families = ProcessCollector(registry=None).collect()
    process = {sample.name: sample.value for family in families for sample in family.samples}
    stats = msgspec.structs.replace(
        stats,
        resident_bytes=process.get("process_resident_memory_bytes"),
        cpu_seconds=process.get("process_cpu_seconds_total"),
    )
    with suppress(BrokenPipeError):
        return bool(os.write(sys.stdout.fileno(), msgspec.json.encode(stats) + b"\n"))
    return False
