"""What is the SQLite store's own. test_stores.py has what it shares with the Kafka one."""

import sqlite3
from contextlib import closing

import pytest

from pipeline.core.errors import SketchpipeError, UnavailableError
from pipeline.core.pacing import keep_waiting
from pipeline.store.snapshot import start_writes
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


def test_the_database_of_another_program_is_refused_and_left_as_it_is(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "shop.db")) as database:
        database.execute("CREATE TABLE records (title TEXT)")
    before = path.read_bytes()
    with pytest.raises(SketchpipeError, match="database of another program"):
        store_at(path).create()
    assert path.read_bytes() == before


def test_a_folder_that_is_missing_is_not_waited_for(tmp_path):
    store = store_at(tmp_path / "absent" / "state.db")
    with pytest.raises(SketchpipeError, match="there is no folder"):
        store.create()
    assert (store.exists(), store.running_workers()) == (False, 0)


def test_a_file_that_was_deleted_and_made_again_is_noticed(tmp_path):
    store = store_at(path := tmp_path / "state.db")
    store.create()
    store.check_identity()
    path.unlink()
    store_at(path).create()
    with pytest.raises(SketchpipeError, match="deleted or replaced"):
        store.check_identity()


def test_a_worker_is_fenced_even_if_its_lock_file_was_deleted(rig, tmp_path):
    first = rig.running_worker()
    rig.send(10)
    rig.run(first)
    (tmp_path / "state.db.lock").unlink()
    rig.send(10)
    rig.running_worker()
    first.tick()
    assert (first.stats().checkpoint_failures, rig.saved_items()) == (1, 20)


def test_a_restore_does_not_read_past_a_rewrite_that_has_begun(tmp_path):
    store = store_at(tmp_path / "state.db")
    store.create()

    def restore_meanwhile():
        with pytest.raises(UnavailableError, match="locked"):
            store.restore([], keep_waiting)

    store.rewrite(start_writes({}), last_check=restore_meanwhile)
    assert store.restore([], keep_waiting).snapshot.has_start
