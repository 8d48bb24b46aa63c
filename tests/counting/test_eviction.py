from pipeline.core.memory import MemoryGauge
from pipeline.counting.eviction import Evictor
from tests.harness.streams import Pipeline


def test_pressure_evicts_the_smallest_groups_of_the_heaviest_sketch_and_then_relents(caplog):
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

    def complete_groups(now):
        used[0] = now
        pipeline.clock.advance(10)
        evictor.tick(pipeline.counters)
        scrape = pipeline.scrape()
        assert scrape.total("items", sketch="by_big") == sum(map(len, pipeline.logs))
        assert scrape.reasons(sketch="by_small") == set()
        return sorted(
            int(group)
            for group, complete in scrape.by("big", "complete", sketch="by_big").items()
            if complete
        )

    assert complete_groups(80_000) == list(range(1, 21))
    assert complete_groups(90_000) == list(range(6, 21))
    # Freed memory stays with the process, so only growth calls for more.
    assert complete_groups(91_000) == list(range(6, 21))
    assert complete_groups(93_000) == list(range(10, 21))
    assert (evictor.is_active, evictor.evicted) == (True, 18)
    assert "sketch by_big now keeps 15 groups" in caplog.text

    for _ in range(10):
        complete_groups(50_000)
    assert not evictor.is_active
    pipeline.feed([{"id": "x", "big": 99}])
    assert complete_groups(50_000) == [*range(10, 21), 99]


def test_a_partition_that_is_read_later_keeps_the_same_groups():
    pipeline = Pipeline("name: s, type: f2, field: id, group_by: group", partitions=2)
    pipeline.feed([{"id": n, "group": group} for group in range(8) for n in range(100 + group)], 0)
    Evictor(MemoryGauge(1000, lambda: 1000), pipeline.clock).tick(pipeline.counters)
    pipeline.feed([{"id": n, "group": group} for group in range(8) for n in range(100 - group)], 1)
    assert pipeline.scrape().total("complete") == 6
