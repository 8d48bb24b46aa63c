from pipeline.counting.budget import BASE_MEMORY, process_limit
from tests.harness.streams import config_of

MIB = 2**20
SKETCH = "name: s, type: distinct, field: user"


def test_the_processes_of_a_service_share_the_limit():
    config = config_of(SKETCH, top="max_memory: 1000MiB")
    assert [process_limit(config, "all", workers) for workers in (1, 3, 20)] == [
        1000 * MIB,
        250 * MIB,
        BASE_MEMORY,
    ]
    assert 3 * process_limit(config, "worker", 3) < 1000 * MIB
