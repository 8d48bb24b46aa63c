"""What a process says of itself."""

import pytest

from tests.faults.scenario import assert_exact
from tests.harness.waiting import PATIENCE_SECONDS, wait_for


def await_status(service, path, status):
    wait_for(lambda: service.get(path)[0] == status, lambda: f"{status} from {path}:\n{service.log}")


def test_a_worker_is_ready_once_restored_and_stays_so(scenario_for, protocol):
    scenario = scenario_for(protocol, partitions=1)
    worker = scenario.start(None, "--role", "worker", trap=("restored", "hold"))
    worker.await_sprung()
    assert (worker.get("/-/ready")[0], worker.get("/-/healthy")[0]) == (503, 200)
    worker.release()
    await_status(worker, "/-/ready", 200)

    worker.arm("committed", "time-out")
    scenario.send(1)
    worker.await_sprung()
    wait_for(lambda: worker.scrape().value("worker_restores_total") == 2, "a second restore")

    spare = scenario.start(None, "--role", "worker")
    await_status(spare, "/-/ready", 200)
    assert spare.scrape().total("worker_partitions") == 0
    spare.stop()

    worker.arm("restored", "hold")
    scenario.kafka.add_partitions(scenario.topic, 2)
    worker.await_sprung()
    worker.await_scrape(lambda scrape: scrape.value("worker_partitions", state="restoring"))
    assert worker.get("/-/ready")[0] == 200


def test_no_counts_before_the_state_is_read_and_no_health_while_a_loop_is_stuck(scenario_for):
    scenario = scenario_for()
    scenario.send(10)
    service = scenario.start(trap=("catching-up", "hold"), stuck_seconds=2)
    service.await_sprung()
    scrape = service.await_scrape(lambda scrape: scrape.value("worker_messages_total") == 10)
    assert scrape.select("items") == scrape.select("messages_total") == []
    assert service.get("/-/ready")[0] == 503
    await_status(service, "/-/healthy", 503)
    service.release()
    assert_exact(service.await_settled(10), 10)
    await_status(service, "/-/healthy", 200)

    service.arm("fed", "hold")
    scenario.send(1)
    await_status(service, "/-/healthy", 503)
    service.release()
    await_status(service, "/-/healthy", 200)


@pytest.mark.parametrize("step", ["fed", "restoring", "applying"])
def test_a_thread_that_dies_ends_the_process(scenario_for, step):
    scenario = scenario_for()
    scenario.send(10)
    service = scenario.start(trap=(step, "crash"))
    assert service.process.wait(PATIENCE_SECONDS) == 1
    assert "the launcher ended this thread" in service.log
