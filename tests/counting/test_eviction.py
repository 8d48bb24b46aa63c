import pytest

from pipeline.core.memory import MemoryGauge, memory_limit
from pipeline.counting.budget import BASE_MEMORY, process_limit
from pipeline.counting.eviction import Evictor
from tests.harness.streams import Pipeline, config_of

MIB = 2**20
SKETCH = "name: s, type: distinct, field: user"


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "max"}, 2048 * MIB),
        ("0::/", {"memory.max": 500 * MIB}, 400 * MIB),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 1000 * MIB}, 800 * MIB),
        ("4:cpu:/x\n3:memory:/docker/1", {"memory/memory.limit_in_bytes": 500 * MIB}, 400 * MIB),
        ("3:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, 2048 * MIB),
    ],
)
def test_the_limit_follows_the_container_unless_it_is_set(tmp_path, groups, files, limit):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(None, tmp_path) == limit
    assert memory_limit(3072 * MIB, tmp_path) == 3072 * MIB


def test_the_processes_of_a_service_share_the_limit():
    config = config_of(SKETCH, top="max_memory: 1000MiB")
    assert [process_limit(config, "all", workers) for workers in (1, 3, 20)] == [
        1000 * MIB,
        250 * MIB,
        BASE_MEMORY,
    ]
    assert 3 * process_limit(config, "worker", 3) < 1000 * MIB


def test_pressure_folds_the_smallest_groups_of_the_heaviest_sketch_and_then_relents(caplog):
    sketches = [
        f"name: by_{field}, type: heavy_hitters, field: id, group_by: {field}" for field in ("big", "small")
    ]
    pipeline = Pipeline(*sketches, partitions=2)
    events = [
        {"id": f"{n}-{i}", "big": n, "small": n % 2 if n < 3 else None}
        for n in range(1, 21)
        for i in range(n)
    ]
    for partition in range(2):
        pipeline.feed(events, partition)
    used = [80_000]
    evictor = Evictor(MemoryGauge(100_000, lambda: used[0]), pipeline.clock)

    def whole_groups(now):
        used[0] = now
        pipeline.clock.advance(10)
        evictor.tick(pipeline.counters)
        scrape = pipeline.scrape()
        assert scrape.total("items", sketch="by_big") == sum(map(len, pipeline.logs))
        assert scrape.reasons(sketch="by_small") == set()
        return sorted(
            int(group) for group, whole in scrape.by("big", "complete", sketch="by_big").items() if whole
        )

    assert whole_groups(80_000) == list(range(1, 21))
    assert whole_groups(90_000) == list(range(6, 21))
    # Freed memory stays with the process, so only growth calls for more.
    assert whole_groups(91_000) == list(range(6, 21))
    assert whole_groups(93_000) == list(range(10, 21))
    assert (evictor.is_under_pressure, evictor.evicted) == (True, 18)
    assert "sketch by_big now keeps 15 groups" in caplog.text

    for _ in range(10):
        whole_groups(50_000)
    assert not evictor.is_under_pressure
    pipeline.feed([{"id": "x", "big": 99}])
    assert whole_groups(50_000) == [*range(10, 21), 99]


def test_a_partition_that_is_read_later_keeps_the_same_groups():
    pipeline = Pipeline("name: s, type: f2, field: id, group_by: group", partitions=2)
    pipeline.feed([{"id": n, "group": group} for group in range(8) for n in range(100 + group)], 0)
    Evictor(MemoryGauge(1000, lambda: 1000), pipeline.clock).tick(pipeline.counters)
    pipeline.feed([{"id": n, "group": group} for group in range(8) for n in range(100 - group)], 1)
    assert pipeline.scrape().total("complete") == 6
