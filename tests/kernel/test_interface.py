"""Tests what the kernel takes, what it declines, and what it does when it is called wrongly."""

import numpy as np
import pytest

from pipeline import __version__, kernel
from pipeline.decoding.columns import as_words
from tests.harness.broker import free_port
from tests.harness.product import sketchpipe, write_config


def words(*numbers):
    return as_words(np.array(numbers))


def test_it_takes_plain_objects_and_declines_the_rest():
    reader = kernel.native.JsonReader([[["a"]], [["b", "c"], ["b.c"]]], 50)
    taken = [b'{"a":"\\u00e9","b":{"c":-7}}', b'{"b.c":1.5,"x":[{}]}', b' {"a":true} ']
    declined = [
        b'{"a":1,"a":2}',
        b'{"b":{"c":1},"b.c":2}',
        b'{"a":[]}',
        b"[]",
        b"{}{}",
        b"{}" + b" " * 50,
        None,
    ]
    columns, indexes = reader.read([*taken, *declined])
    assert [list(column) for column in columns] == [["é", None, True], [-7, 1.5, None]]
    assert indexes == list(range(3, 10))


def test_a_column_gives_each_distinct_value_once():
    column = kernel.native.Column(["1", 1, True, None, ""], words(1, 0, 2, 2, 3, 4, 1))
    assert column.encode() == ([1, "1", True, None, ""], words(0, 1, 2, 2, 3, 4, 0))


@pytest.mark.parametrize(
    "call",
    [
        lambda native: native.Column(["a"], words(1)),
        lambda native: native.Column(["a"], words(-1)),
        lambda native: native.Column(["a"], words(0)).with_inserted([2], ["b"]),
        lambda native: native.Column(["a"], words(0)).with_inserted([1, 0], ["b", "c"]),
        lambda native: native.count([native.Counts()], words(0, 0), ["a"], None),
        lambda native: native.count([native.Counts()], words(0), ["a"], []),
        lambda native: native.count([native.Counts()], words(0), native.Column([1.5], words(0)), None),
    ],
)
def test_a_wrong_call_raises_and_does_not_panic(call):
    with pytest.raises((IndexError, ValueError)):
        call(kernel.native)


@pytest.mark.parametrize("status", ["on", "off"])
def test_the_version_the_log_and_the_metrics_say_which_path_runs(status, start, tmp_path):
    env = {"SKETCHPIPE_KERNEL": status}
    assert sketchpipe("--version", env=env).stdout == f"sketchpipe, version {__version__} (kernel {status})\n"
    service = start(write_config(tmp_path, address=f"127.0.0.1:{free_port()}"), env=env)
    assert service.scrape().value("build_info", kernel=status) == 1
    assert f"(kernel {status})" in service.log.splitlines()[0]
