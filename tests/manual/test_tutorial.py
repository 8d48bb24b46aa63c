"""Follows the tutorial, with ports and names of its own. The tests' broker stands in for `make kafka`."""

import re
import shlex
import subprocess
import threading
from contextlib import ExitStack

import msgspec
import pytest

from pipeline.commands.traffic import Traffic
from pipeline.core.clock import SystemClock
from tests.deploy.prometheus import Prometheus
from tests.harness.broker import free_port
from tests.harness.client import unique
from tests.harness.product import COMMAND, ROOT, environment, sketchpipe
from tests.harness.waiting import wait_for
from tests.manual.pages import PAGES, blocks


@pytest.fixture
def clicks(kafka):
    """A topic that goes on being written."""
    topic, traffic, stop = kafka.create_topic(partitions=4), Traffic(), threading.Event()

    def write():
        kafka.produce(topic, map(msgspec.json.encode, traffic.clicks(1000, SystemClock().now())))

    def keep_writing():
        while not stop.wait(1):
            write()

    write()
    writer = threading.Thread(target=keep_writing)
    writer.start()
    yield topic
    stop.set()
    writer.join()


class Reader:
    """Takes the page's commands in their order. Each must be the one that the test expects next."""

    def __init__(self, page, folder, stack):
        self.commands = "".join(blocks(page, "sh")).splitlines()
        self._folder, self._stack = folder, stack

    def take(self, beginning):
        assert self.commands[0].startswith(beginning)
        return shlex.split(self.commands.pop(0))

    def run(self, beginning):
        return sketchpipe(*self.take(beginning)[1:], cwd=self._folder).stdout

    def start(self, beginning):
        """Returns the process, and a function that waits for words in its log."""
        words, log = self.take(beginning), self._folder / unique("log")
        if words[-1] == "&":
            *words, _, name, _ = words
            log = self._folder / name
        command = [*COMMAND, *words[1:]] if words[0] == "sketchpipe" else words
        with log.open("w") as output:
            process = subprocess.Popen(command, cwd=self._folder, env=environment(), stderr=output)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process, lambda pattern: wait_for(lambda: re.search(pattern, log.read_text()), log.read_text)


def test_the_tutorial_holds_from_the_first_look_to_the_clean_up(kafka, clicks, program, tmp_path):
    program("prometheus")
    name, prometheus_address = unique("shop"), f"127.0.0.1:{free_port()}"
    page = PAGES["docs/tutorial.md"]
    for shown, here in {
        "127.0.0.1:9092": kafka.address,
        "127.0.0.1:9091": prometheus_address,
        "127.0.0.1:9737": (first_address := f"127.0.0.1:{free_port()}"),
        "127.0.0.1:9738": f"127.0.0.1:{free_port()}",
        "--topic clicks": f"--topic {clicks}",
        "[clicks]": f"[{clicks}]",
        "name: shop": f"name: {name}\nmetrics: {{listen: '{first_address}'}}",
    }.items():
        page = page.replace(shown, here)
    for file, content in zip(re.findall(r"Save this as `(\S+)`", page), blocks(page, "yaml"), strict=True):
        (tmp_path / file).write_text(content)

    with ExitStack() as stack:
        reader = Reader(page, tmp_path, stack)
        reader.take("sudo apt install")
        reader.take("make kafka")
        assert re.search(r"country +[\d,]+ +8 ", reader.run("sketchpipe look"))
        assert "with status>=500" in reader.run("sketchpipe look")
        assert "shop.yaml is valid" in reader.run("sketchpipe check")

        first, first_logs = reader.start("sketchpipe run")
        first_logs("assigned")
        wait_for(lambda: " DE " in sketchpipe("query", "shop.yaml", cwd=tmp_path).stdout, "an answer")
        assert re.search(r"visitors: .*\n.*: complete\n", reader.run("sketchpipe query"))

        reader.start("prometheus")
        prometheus, (query,) = Prometheus(prometheus_address), blocks(page, "promql")
        wait_for(lambda: prometheus.ready() and len(prometheus.query(query)) == 8, "a line for each country")

        second, second_logs = reader.start("sketchpipe run")
        first_logs("gave up")
        second_logs("assigned")
        reader.take("kill -KILL $!")
        second.kill()
        first_logs(r"(?s)gave up.*assigned")
        counted, exact = re.search(r"items: (\S+) \(exact: (\S+)\)", reader.run("sketchpipe verify")).groups()
        assert counted == exact != "0"

        first.terminate()
        assert first.wait() == 0
        reader.run("sketchpipe reset")
        assert not reader.commands
    wait_for(lambda: f"{name}-sketchpipe-state" not in kafka.admin.list_topics(timeout=30).topics, "no topic")
    assert (ROOT / re.search(r"upload `(\S+)`", page)[1]).is_file()
