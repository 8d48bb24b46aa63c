import pytest

from pipeline.core.memory import memory_limit

MIB = 2**20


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
