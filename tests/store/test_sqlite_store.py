"""What is the SQLite store's own. test_stores.py has what it shares with the Kafka one."""

from contextlib import closing

import pytest

from pipeline.core.errors import SketchpipeError
from pipeline.store.sqlite_store import SqliteStore
from tests.harness.clock import ManualClock


def store_at(path):
    return SqliteStore("test", path, ManualClock())


def test_a_second_worker_is_refused_under_any_name_of_the_file(tmp_path):
    store, link = store_at(tmp_path / "state.db"), tmp_path / "link.db"
    store.create()
    link.symlink_to(tmp_path / "state.db")
    with closing(store.join(None)), pytest.raises(SketchpipeError, match="another worker is using"):
        store_at(link).join(None)
    store_at(link).join(None).close()


def test_looking_for_a_store_makes_none(tmp_path):
    assert not store_at(tmp_path / "state.db").exists()
    assert list(tmp_path.iterdir()) == []


def test_a_file_of_another_kind_is_refused_and_left_as_it_is(tmp_path):
    (path := tmp_path / "notes.txt").write_text(text := "no database\n" * 100)
    with pytest.raises(SketchpipeError, match="is unusable"):
        store_at(path).create()
    assert path.read_text() == text


def test_a_file_that_was_replaced_is_noticed(tmp_path):
    store = store_at(tmp_path / "state.db")
    store.create()
    store.check_identity()
    store_at(tmp_path / "other.db").create()
    (tmp_path / "other.db").rename(tmp_path / "state.db")
    with pytest.raises(SketchpipeError, match="deleted or replaced"):
        store.check_identity()
