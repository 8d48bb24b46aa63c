"""The interface of a state store."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple, Protocol

from pipeline.checkpoint.reading import StateRecords
from pipeline.core.clock import Clock
from pipeline.core.messages import Partition
from pipeline.core.pacing import OnWait, keep_waiting
from pipeline.kafka.cluster import Topics
from pipeline.kafka.membership import RebalanceListener
from pipeline.kafka.transactions import Write
from pipeline.store.reader import Changelog, RecordLog, StateReader
from pipeline.store.snapshot import Snapshot

# Partitions are independent, so a large checkpoint goes in several transactions of about this size, each
# well inside its time-out.
TRANSACTION_BYTES = 16 * 2**20

Wanted = Callable[[Partition], bool]


class Membership(Protocol):
    """A worker's place among the workers that share a store. It serves the worker's thread."""

    @property
    def joined(self) -> bool:
        """Whether the worker has been given its assignment, which may be empty."""

    def subscribe(self, topics: Topics) -> None:
        """Says which input topics there are to share. It is cheap if they have not changed."""

    def poll(self, timeout: float) -> None:
        """Waits up to `timeout` seconds for a change of assignment, and tells the listener of it.

        It does nothing when called from inside the listener, so that no two changes overlap.
        """

    def group_metadata(self, partitions: Collection[Partition]) -> object:
        """Returns the fencing token for a `commit` of partitions that the worker owns at this moment."""

    def close(self) -> None:
        """Gives up all partitions."""


class Restoration(NamedTuple):
    """What a worker needs to take over some partitions."""

    snapshot: Snapshot
    # The offsets that were committed beside the checkpoints, if the store keeps any.
    group_offsets: Mapping[Partition, int]


class StateStore(ABC):
    """Keeps the newest checkpoint of each input partition, and decides which worker may write it.

    A worker calls `join`, `restore` and `commit`. An exporter calls `follow`. `snapshot` and `rewrite` serve
    changes to state that no worker owns.

    `commit` and `close` belong to the one thread that has joined. Any thread may call the other methods.
    All may raise UnavailableError. Call `create` or `exists` before any that reads or writes.
    """

    def __init__(self, pipeline: str, name: str, clock: Clock) -> None:
        # What a user calls the store: a topic's name, or a file's.
        self.name = name
        self.pipeline = pipeline
        self._clock = clock

    @abstractmethod
    def create(self) -> None:
        """Makes the store if it is missing, and raises if the one that is there is unfit to hold state."""

    @abstractmethod
    def exists(self) -> bool:
        """Looks for the store, and changes nothing."""

    @abstractmethod
    def check_identity(self) -> None:
        """Raises unless the store is still the one that `create` or `exists` found."""

    # Workers

    @abstractmethod
    def join(self, listener: RebalanceListener) -> Membership:
        """Enters a worker among those that share the input partitions."""

    @abstractmethod
    def running_workers(self) -> int:
        """Counts the workers that have joined, in any process."""

    @abstractmethod
    def restore(self, partitions: Collection[Partition], on_wait: OnWait) -> Restoration:
        """Reads the checkpoints of partitions that the caller has just been assigned.

        It first waits out any commit that their last owner has begun. So the result holds every checkpoint
        that an earlier owner will ever commit.
        """

    @abstractmethod
    def commit(
        self,
        writes: Sequence[Write],
        offsets: Mapping[Partition, int],
        group_metadata: object,
        on_wait: OnWait,
    ) -> None:
        """Stores checkpoints together with the input offsets that they have reached, or stores nothing.

        Raises FencedError if the worker may have lost a partition since it took `group_metadata`. After that
        and any other NotCommittedError, the store is as it was. After an UnknownOutcomeError, only `restore`
        can tell.
        """

    @property
    def transaction_bytes(self) -> int:
        """About how much one `commit` should write."""
        return TRANSACTION_BYTES

    @abstractmethod
    def close(self) -> None:
        """Releases what `commit` keeps open. Readers are not affected."""

    # Readers

    def follow(self, wanted: Wanted, on_wait: OnWait = keep_waiting) -> Changelog:
        """Opens a reader of the `wanted` partitions' checkpoints, as they are committed."""
        return Changelog(self._reader(self._open_log(following=True), wanted, on_wait))

    def snapshot(
        self, wanted: Wanted = lambda _: True, on_wait: OnWait = keep_waiting, strict: bool = False
    ) -> Snapshot:
        """Reads the newest checkpoint of each `wanted` partition, while workers may go on committing.

        With `strict`, a record that Sketchpipe did not write raises ForeignRecordError.
        """
        with closing(self._reader(self._open_log(), wanted, on_wait, strict)) as reader:
            reader.log.include_all()
            reader.read_to_fresh_end()
            return reader.snapshot(reader.records.partitions)

    # Maintenance

    @abstractmethod
    def rewrite(
        self,
        writes: Sequence[Write],
        last_check: Callable[[], None] | None = None,
        on_wait: OnWait = keep_waiting,
    ) -> None:
        """Writes records in one transaction that nothing fences, so no worker may own what they change.

        `last_check` runs just before the commit, and may raise to abort. A worker that is assigned a
        partition after that check waits for this transaction before it restores.
        """

    @abstractmethod
    def delete_offsets(self) -> None:
        """Deletes the offsets that were committed beside the checkpoints. No worker may be running."""

    @abstractmethod
    def _open_log(self, following: bool = False) -> RecordLog:
        """Opens the store's records at their beginning. One that is `following` mostly waits at the end."""

    def _reader(self, log: RecordLog, wanted: Wanted, on_wait: OnWait, strict: bool = False) -> StateReader:
        return StateReader(log, StateRecords(wanted, self.pipeline), self._clock, on_wait, strict)
