"""A state store in an SQLite file, for one worker on one machine."""

import fcntl
import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO

from pipeline.core.clock import Clock
from pipeline.core.errors import (
    FencedError,
    NotCommittedError,
    SketchpipeError,
    UnavailableError,
    UnknownOutcomeError,
)
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait, keep_waiting
from pipeline.kafka.cluster import Topics, partitions_of
from pipeline.kafka.membership import RebalanceListener
from pipeline.kafka.topic_reader import LogRecord
from pipeline.kafka.transactions import Write
from pipeline.store.base import Membership, Restoration, StateStore

# `records` is a compacted log with one state partition. Writing a key again removes its row and adds one at a
# new position. A tombstone keeps its row, so that a reader that follows the log sees it.
# `store` has one row: a random id, and a generation that rises with every change of assignment.
_SCHEMA = (
    """CREATE TABLE records (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        key BLOB NOT NULL UNIQUE,
        value BLOB,
        written_at INTEGER NOT NULL
    )""",
    "CREATE TABLE store AS SELECT hex(randomblob(16)) AS id, 0 AS generation",
)
# Tells our databases from those of other programs.
_APPLICATION_ID = int.from_bytes(b"SKPP")
# The longest that a statement waits for another connection's transaction.
_BUSY_SECONDS = 1.0
_STATE_PARTITION = 0
# `running_workers` holds the lock for an instant, which must not turn a worker away.
_LOCK_ATTEMPTS, _LOCK_RETRY_SECONDS = 10, 0.02


class SqliteStore(StateStore):
    """Keeps checkpoints in a file. Other processes on the machine may read it while its worker writes.

    A commit is one SQLite transaction. The worker holds a lock on a file beside the database, which keeps
    any other worker out. In case that file is deleted, a commit also checks the generation in the database.
    So no offsets are needed to fence, and only the manifests hold them.
    """

    def __init__(self, pipeline: str, path: Path, clock: Clock) -> None:
        super().__init__(pipeline, str(path), clock)
        self._path = path
        # Links are resolved, so that every name of the database has the same lock.
        self._lock_path = Path(f"{path.resolve()}.lock")
        self._id: str | None = None
        self._writer: sqlite3.Connection | None = None

    def create(self) -> None:
        if not self._path.parent.is_dir():
            raise SketchpipeError(f"there is no folder {self._path.parent} for the state file")
        with _using(self._path, UnavailableError), closing(_connect(self._path, "rwc")) as database:
            database.execute("BEGIN IMMEDIATE")
            if _store_id(database, self._path) is None:
                for statement in (*_SCHEMA, f"PRAGMA application_id = {_APPLICATION_ID}"):
                    database.execute(statement)
            database.execute("COMMIT")
            database.execute("PRAGMA journal_mode = WAL")
        self.exists()

    def exists(self) -> bool:
        self._id = self._current_id()
        return self._id is not None

    def check_identity(self) -> None:
        if self._current_id() != self._id:
            raise SketchpipeError(f"the state file {self._path} was deleted or replaced while in use")

    def join(self, listener: RebalanceListener) -> Membership:
        for _ in range(_LOCK_ATTEMPTS):
            if lock := _try_lock(self._lock_path, fcntl.LOCK_EX):
                return _SoleMember(lock, listener, self._next_generation, self._clock)
            self._clock.sleep(_LOCK_RETRY_SECONDS)
        raise SketchpipeError(f"another worker is using the state file {self._path}")

    def running_workers(self) -> int:
        if not self._lock_path.exists():
            return 0
        if lock := _try_lock(self._lock_path, fcntl.LOCK_SH):
            lock.close()
            return 0
        return 1

    def restore(self, partitions: Collection[Partition], on_wait: OnWait) -> Restoration:
        # Taking the write lock waits out a `rewrite` that has begun.
        with _using(self._path, UnavailableError), closing(_connect(self._path)) as database:
            database.execute("BEGIN IMMEDIATE")
        with closing(self._reader(self._open_log(), set(partitions).__contains__, on_wait)) as reader:
            reader.read_to_end()
            return Restoration(reader.snapshot(partitions), {})

    def commit(
        self,
        writes: Sequence[Write],
        offsets: Mapping[Partition, int],
        group_metadata: object,
        on_wait: OnWait,
    ) -> None:
        writer = self._writer = self._writer or _connect(self._path)

        def check_generation() -> None:
            with _using(self._path, NotCommittedError):
                [(generation,)] = writer.execute("SELECT generation FROM store").fetchall()
            if generation != group_metadata:
                raise FencedError(f"the partitions of {self._path} have been assigned anew")

        self._write(writer, writes, check_generation)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None

    def rewrite(
        self,
        writes: Sequence[Write],
        last_check: Callable[[], None] | None = None,
        on_wait: OnWait = keep_waiting,
    ) -> None:
        with closing(_connect(self._path)) as database:
            self._write(database, writes, last_check)

    def delete_offsets(self) -> None:
        """Does nothing, since this store keeps none."""

    def _open_log(self, following: bool = False) -> "_TableLog":
        return _TableLog(self._path, self._clock, self.check_identity)

    def _write(
        self, database: sqlite3.Connection, writes: Sequence[Write], last_check: Callable[[], None] | None
    ) -> None:
        now = self._clock.now()
        try:
            with _using(self._path, NotCommittedError):
                database.execute("BEGIN IMMEDIATE")
                database.executemany(
                    "INSERT OR REPLACE INTO records (key, value, written_at) VALUES (?, ?, ?)",
                    ((key, value, now) for _, key, value in writes),
                )
            if last_check:
                last_check()
            with _using(self._path, UnknownOutcomeError):
                database.execute("COMMIT")
        finally:
            # It does nothing after a commit.
            database.rollback()

    def _current_id(self) -> str | None:
        if not self._path.exists():
            return None
        with _using(self._path, UnavailableError), closing(_connect(self._path)) as database:
            return _store_id(database, self._path)

    def _next_generation(self) -> int:
        """Begins a new generation, which fences every commit under an earlier one."""
        with _using(self._path, UnavailableError), closing(_connect(self._path)) as database:
            database.execute("BEGIN IMMEDIATE")
            database.execute("UPDATE store SET generation = generation + 1")
            [(generation,)] = database.execute("SELECT generation FROM store").fetchall()
            database.execute("COMMIT")
        return int(generation)


class _SoleMember:
    """The `Membership` of the one worker, which is assigned every partition."""

    def __init__(
        self, lock: IO[bytes], listener: RebalanceListener, next_generation: Callable[[], int], clock: Clock
    ) -> None:
        self._lock = lock
        self._listener = listener
        self._next_generation = next_generation
        self._clock = clock
        self._generation: int | None = None
        self._subscribed: set[Partition] | None = None
        self._owned: set[Partition] = set()

    @property
    def joined(self) -> bool:
        return self._generation is not None

    def subscribe(self, topics: Topics) -> None:
        self._subscribed = set(partitions_of(topics))

    def poll(self, timeout: float) -> None:
        if self._subscribed is None or (self.joined and self._subscribed == self._owned):
            self._clock.sleep(timeout)
            return
        try:
            self._generation = self._next_generation()
        except UnavailableError:
            # The file is busy, so the next poll tries again.
            return
        gone, new = sorted(self._owned - self._subscribed), sorted(self._subscribed - self._owned)
        # This comes before the listener hears of it, so that a poll from in there finds nothing to do.
        self._owned = self._subscribed
        if gone:
            self._listener.on_lost(gone)
        if new:
            self._listener.on_assigned(new)

    def group_metadata(self, partitions: Collection[Partition]) -> object:
        assert self._owned.issuperset(partitions), "a checkpoint of a partition that was given up"
        return self._generation

    def close(self) -> None:
        self._subscribed = None
        with closing(self._lock):
            if self._owned:
                self._listener.on_revoked(sorted(self._owned))
            self._owned = set()


class _TableLog:
    """The table as a `RecordLog`."""

    def __init__(self, path: Path, clock: Clock, check_identity: Callable[[], None]) -> None:
        self.positions = {_STATE_PARTITION: 0}
        self.why_stalled = f"{path} cannot be read to its end"
        self._path = path
        self._clock = clock
        self._check_identity = check_identity
        self._database = _connect(path)

    def include_all(self) -> None:
        self._check_identity()

    def poll(self, timeout: float) -> list[LogRecord]:
        # One statement sees whole transactions only.
        query = "SELECT position, key, value, written_at FROM records WHERE position > ? ORDER BY position"
        with _using(self._path, UnavailableError):
            rows = self._database.execute(query, [self.positions[_STATE_PARTITION]]).fetchall()
        if rows:
            self.positions[_STATE_PARTITION] = rows[-1][0]
        else:
            self._clock.sleep(timeout)
        return [(_STATE_PARTITION, key, value, written_at) for _, key, value, written_at in rows]

    def ends(self) -> dict[int, int]:
        with _using(self._path, UnavailableError):
            [(end,)] = self._database.execute("SELECT max(position) FROM records").fetchall()
        return {_STATE_PARTITION: end or 0}

    def close(self) -> None:
        self._database.close()


def _connect(path: Path, mode: str = "rw") -> sqlite3.Connection:
    """Opens the database. Transactions are begun by hand, and a commit waits for the disk."""
    with _using(path, UnavailableError):
        address = f"{path.absolute().as_uri()}?mode={mode}"
        # A reader is opened by the thread that starts the service, and then used by one other.
        database = sqlite3.connect(
            address, timeout=_BUSY_SECONDS, uri=True, isolation_level=None, check_same_thread=False
        )
        database.execute("PRAGMA synchronous = FULL")
    return database


def _store_id(database: sqlite3.Connection, path: Path) -> str | None:
    """Returns the store's id, or None if the database is empty. Raises if it is another program's."""
    if database.execute("PRAGMA application_id").fetchone() == (_APPLICATION_ID,):
        return str(database.execute("SELECT id FROM store").fetchone()[0])
    if database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise SketchpipeError(f"the state file {path} is unusable: it is the database of another program")
    return None


@contextmanager
def _using(path: Path, passing: type[UnavailableError]) -> Iterator[None]:
    """Translates SQLite's errors. One that may pass, such as a full disk, becomes `passing`."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise passing(f"could not use the state file {path}: {error}") from error
    except sqlite3.DatabaseError as error:
        raise SketchpipeError(f"the state file {path} is unusable: {error}") from error


def _try_lock(path: Path, kind: int) -> IO[bytes] | None:
    """Returns the open file that holds the lock, or None if another holds it. Closing it releases it."""
    file = path.open("ab")
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        return None
    return file
