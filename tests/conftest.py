import gzip
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.harness.broker import NoKafkaError, kafka_classpath, real_kafka
from tests.harness.client import Kafka
from tests.harness.product import Service
from tests.harness.registry import LoopbackRegistry
from tests.harness.rig import Rig

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def unavailable(reason):
    """Under CI a missing tool is a failure, so that a green run means that everything ran."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def pytest_collection_modifyitems(items):
    for item in items:
        if {"kafka", "kafka_jars"} & set(item.fixturenames):
            item.add_marker("kafka")
        if item.get_closest_marker("slow") and not os.environ.get("SKETCHPIPE_TEST_SLOW"):
            item.add_marker(pytest.mark.skip(reason="slow; `make clusters` runs it"))


@pytest.fixture(scope="session")
def kafka():
    """A client of a real broker. SKETCHPIPE_TEST_BROKER names one that `make kafka` has started."""
    with ExitStack() as stack:
        try:
            address = os.environ.get("SKETCHPIPE_TEST_BROKER") or stack.enter_context(real_kafka())
        except NoKafkaError as error:
            unavailable(str(error))
        yield Kafka(address)


@pytest.fixture(scope="session")
def kafka_jars():
    """For tests that run Kafka's tools, or a `LocalKafka` of their own."""
    try:
        kafka_classpath()
    except NoKafkaError:
        unavailable("needs Java 17 and Maven for Kafka's jars")


@pytest.fixture(scope="session")
def program():
    """Gives the path of a program that a test needs."""
    return lambda name: shutil.which(name) or unavailable(f"needs the program {name}")


@pytest.fixture
def start():
    """Starts `sketchpipe run` processes, and ends them with the test."""
    services = []

    def start_service(config, *arguments, **options):
        services.append(Service(config, *arguments, **options))
        return services[-1]

    yield start_service
    for service in services:
        service.kill()
    for service in services:
        assert "Traceback" not in service.log, service.log


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def registry():
    with LoopbackRegistry() as registry:
        yield registry


@pytest.fixture(scope="session")
def test_data():
    folder = os.environ.get("SKETCHPIPE_TEST_DATA")
    if not folder:
        pytest.skip("SKETCHPIPE_TEST_DATA does not name the folder of public data; see docs/development.md")
    return Path(folder)


@pytest.fixture(scope="session")
def edits_file(test_data):
    return test_data / "wikipedia-edits" / "edits.jsonl.gz"


@pytest.fixture(scope="session")
def edits(edits_file):
    """The Wikipedia edits, as lines of JSON."""
    return gzip.decompress(edits_file.read_bytes()).splitlines()
