"""Rebuilds checkpoints from the records of the state topic."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TypeVar

import msgspec
from msgspec.structs import replace
from zstandard import ZstdError

from pipeline.checkpoint import format_1
from pipeline.checkpoint.format import (
    MANIFEST,
    START_KEY,
    Chunked,
    Manifest,
    OtherPipelineError,
    SketchEntry,
    StartOffsets,
    UnusableCheckpointError,
    is_slot,
    manifest_name,
    read_header,
    split_key,
)
from pipeline.checkpoint.stored_pane import StoredPane, pieces_by_pane, required_record
from pipeline.core.messages import Partition

T = TypeVar("T")


@dataclass(frozen=True)
class Checkpoint:
    """A manifest with every piece that it names, all verified."""

    manifest: Manifest
    # By fingerprint and start.
    panes: Mapping[str, Mapping[int, StoredPane]]

    def for_reading(self) -> "Checkpoint":
        """Returns a copy without the lists of pieces, which only a writer needs.

        Those lists can take more memory than the pieces do.
        """
        sketches = {key: replace(entry, pieces=[]) for key, entry in self.manifest.sketches.items()}
        return Checkpoint(replace(self.manifest, sketches=sketches), self.panes)


def _set_member(members: set[T], member: T, is_present: bool) -> None:
    if is_present:
        members.add(member)
    else:
        members.discard(member)


def _decode(packed: Chunked, kind: type[T], what: str) -> T:
    try:
        return msgspec.msgpack.decode(packed.unpack(what), type=kind)
    except (ValueError, ZstdError) as error:
        raise UnusableCheckpointError(f"{what} cannot be decoded: {error}") from error


class PartitionRecords:
    """One input partition's records in one state partition.

    Those that follow the last manifest are staged, and take effect only with the next one.
    """

    def __init__(self, partition: Partition, state_partition: int) -> None:
        self.partition = partition
        # The state partition that holds them.
        self.state_partition = state_partition
        # By name, as of the last manifest.
        self.records: dict[str, bytes] = {}
        # Counts manifests, and tombstones of them.
        self.revision = 0
        # When the broker stamped the last of them.
        self.timestamp: int | None = None
        self._staged: dict[str, bytes | None] = {}

    def add(self, name: str, value: bytes | None, timestamp: int | None) -> None:
        """Takes the next record of the log. A value of None is a tombstone."""
        if value is None and name not in self.records:
            self._staged.pop(name, None)
        else:
            self._staged[name] = value
        if name != MANIFEST:
            return
        for staged, data in self._staged.items():
            if data is None:
                del self.records[staged]
            else:
                self.records[staged] = data
        self._staged = {}
        self.revision += 1
        self.timestamp = timestamp

    @property
    def has_manifest(self) -> bool:
        return MANIFEST in self.records

    @property
    def names(self) -> set[str]:
        """The names of all the records that compaction would keep."""
        return {*self.records, *(name for name, value in self._staged.items() if value is not None)}

    def checkpoint(self, previous: Checkpoint | None = None) -> Checkpoint | None:
        """Returns the newest checkpoint, if any. Panes that are as in `previous` are not verified again.

        An UnusableCheckpointError proves damage only if no newer manifest follows in the log: compaction
        may have removed the pieces of an old one.
        """
        if not self.has_manifest:
            if any(not name.startswith("manifest/") for name in self.names):
                raise UnusableCheckpointError("there are pieces of state but no manifest")
            return None
        manifest = self._read_manifest()
        panes = {}
        for fingerprint, entry in manifest.sketches.items():
            known = previous.panes.get(fingerprint, {}) if previous else {}
            panes[fingerprint] = self._verified_panes(fingerprint, entry, known)
        return Checkpoint(manifest, panes)

    def _read_manifest(self) -> Manifest:
        header = read_header(self.records[MANIFEST], "the manifest")
        rest = (required_record(self.records, manifest_name(index)) for index in range(1, header.chunks))
        manifest = _decode(Chunked(header.checksum, [header.first_chunk, *rest]), Manifest, "the manifest")
        if (manifest.topic, manifest.partition) != self.partition:
            raise UnusableCheckpointError(f"the manifest is that of {manifest.topic}[{manifest.partition}]")
        if header.version == format_1.VERSION:
            sketches = [entry.progress for entry in manifest.sketches.values()]
            format_1.add_gaps(manifest.progress, sketches, manifest.written_at)
        return manifest

    def _verified_panes(
        self, fingerprint: str, entry: SketchEntry, known: Mapping[int, StoredPane]
    ) -> dict[int, StoredPane]:
        panes = {}
        for start, pieces in pieces_by_pane(entry).items():
            if start in known and known[start].matches(pieces, self.records):
                panes[start] = known[start]
            else:
                panes[start] = StoredPane.verified(pieces, fingerprint, entry.progress.name, self.records)
        return panes


# What reading a partition gives: its checkpoint, the reason why that is unusable, or None if it has none.
Outcome = Checkpoint | UnusableCheckpointError | None


class StateRecords:
    """What has been read of the state topic. Records of partitions that are not `wanted` are passed over.

    Given the name of a `pipeline`, it takes the checkpoints of any other pipeline as unusable.
    """

    def __init__(
        self, wanted: Callable[[Partition], bool] = lambda _: True, pipeline: str | None = None
    ) -> None:
        self._pipeline = pipeline
        # After a reset and a growth of the state topic, a partition has dead records in its old state
        # partition. State partitions are read in any order, so the records of each are kept apart.
        self._by_state_partition: dict[Partition, dict[int, PartitionRecords]] = {}
        # Each partition that has a manifest, wanted or not, with the state partition that holds it.
        self._manifests: set[tuple[Partition, int]] = set()
        # The live keys of each state partition, but for those of slots, which are many and seldom deleted.
        self._keys: defaultdict[int, set[bytes]] = defaultdict(set)
        self._wanted = wanted
        self._start: bytes | None = None

    def may_hold(self, state_partition: int, key: bytes | None) -> bool:
        """Whether a record with this key may have been added. If not, a reader may skip its tombstone."""
        return key is not None and (is_slot(key) or key in self._keys[state_partition])

    def add(
        self, state_partition: int, key: bytes | None, value: bytes | None, timestamp: int | None = None
    ) -> None:
        """Takes the next record of a state partition. A value of None is a tombstone."""
        parts = split_key(key or b"")
        if key == START_KEY:
            self._start = value
        elif parts is None:
            return
        else:
            partition, name = parts
            if name == MANIFEST:
                _set_member(self._manifests, (partition, state_partition), value is not None)
            if self._wanted(partition):
                self._records_of(partition, state_partition).add(name, value, timestamp)
            elif name != MANIFEST:
                return
        if key and not is_slot(key):
            _set_member(self._keys[state_partition], key, value is not None)

    def _records_of(self, partition: Partition, state_partition: int) -> PartitionRecords:
        state_partitions = self._by_state_partition.setdefault(partition, {})
        if state_partition not in state_partitions:
            state_partitions[state_partition] = PartitionRecords(partition, state_partition)
        return state_partitions[state_partition]

    @property
    def checkpointed(self) -> set[Partition]:
        """Every partition that has a manifest, wanted or not."""
        return {partition for partition, _ in self._manifests}

    @property
    def partitions(self) -> Collection[Partition]:
        """Every wanted partition of which a record has been read."""
        return self._by_state_partition.keys()

    def copies_of(self, partition: Partition) -> list[PartitionRecords]:
        """Returns the partition's records in each state partition that has had any."""
        return list(self._by_state_partition.get(partition, {}).values())

    def live(self, partition: Partition) -> PartitionRecords:
        """Returns the copy of the partition's records that holds its state, or any copy if none does."""
        copies = self.copies_of(partition)
        if len(copies) == 1:
            return copies[0]
        return max(copies, key=lambda copy: (copy.has_manifest, bool(copy.names)))

    def revision(self, partition: Partition) -> int:
        """Returns a number that rises whenever the partition's checkpoint may have changed."""
        return sum(copy.revision for copy in self.copies_of(partition))

    def outcome(self, partition: Partition, previous: Checkpoint | None = None) -> Outcome:
        """Does `PartitionRecords.checkpoint` on the live copy, but returns its error instead of raising."""
        if partition not in self._by_state_partition:
            return None
        try:
            checkpoint = self.live(partition).checkpoint(previous)
        except UnusableCheckpointError as error:
            return error
        owner = checkpoint and checkpoint.manifest.pipeline
        return OtherPipelineError(owner) if owner and self._pipeline not in (None, owner) else checkpoint

    @property
    def has_start(self) -> bool:
        return self._start is not None

    def start_offsets(self) -> StartOffsets | None:
        """Returns where `start: latest` began, if that is recorded. Raises if the record is damaged."""
        if self._start is None:
            return None
        what = "the record of where `start: latest` began"
        header = read_header(self._start, what)
        if header.chunks != 1:
            raise UnusableCheckpointError(f"{what} has no valid header")
        return _decode(Chunked(header.checksum, [header.first_chunk]), StartOffsets, what)
