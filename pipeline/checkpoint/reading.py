"""Rebuilds checkpoints from the records of the state topic."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TypeVar

import msgspec
from msgspec.structs import replace
from zstandard import ZstdError

from pipeline.checkpoint.format import (
    MANIFEST,
    START_KEY,
    Manifest,
    OtherPipelineError,
    Packed,
    StartOffsets,
    UnusableCheckpointError,
    add_gaps_to_format_1,
    is_slot,
    manifest_name,
    read_seal,
    split_key,
)
from pipeline.checkpoint.stored_pane import StoredPane, pieces_by_pane, record
from pipeline.core.messages import Partition

T = TypeVar("T")


@dataclass(frozen=True)
class Checkpoint:
    """A manifest with every piece that it names, all verified."""

    manifest: Manifest
    # By fingerprint and start.
    panes: Mapping[str, Mapping[int, StoredPane]]

    def for_reading(self) -> "Checkpoint":
        """Without the manifest's lists of pieces, which only a writer needs. They can outweigh the pieces."""
        sketches = {key: replace(entry, pieces=[]) for key, entry in self.manifest.sketches.items()}
        return Checkpoint(replace(self.manifest, sketches=sketches), self.panes)


def _decode(packed: Packed, kind: type[T], what: str) -> T:
    try:
        return msgspec.msgpack.decode(packed.unpack(what), type=kind)
    except (ValueError, ZstdError) as error:
        raise UnusableCheckpointError(f"{what} cannot be decoded: {error}") from error


class PartitionRecords:
    """One input partition's records. Those after the last manifest wait, unseen, for the next one."""

    def __init__(self, partition: Partition, state_partition: int) -> None:
        self.partition = partition
        # The state partition that holds them.
        self.state_partition = state_partition
        self.records: dict[str, bytes] = {}
        # Counts manifests, and tombstones of them.
        self.revision = 0
        # When the broker stamped the last of them.
        self.timestamp: int | None = None
        self._staged: dict[str, bytes | None] = {}

    def add(self, name: str, value: bytes | None, timestamp: int | None) -> None:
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
        """Of every record that compaction would keep."""
        return {*self.records, *(name for name, value in self._staged.items() if value is not None)}

    def checkpoint(self, previous: Checkpoint | None = None) -> Checkpoint | None:
        """The newest checkpoint. Panes that are as in `previous` are not verified again.

        An UnusableCheckpointError proves damage only if no newer manifest follows in the log: compaction
        may have removed the pieces of an old one.
        """
        if not self.has_manifest:
            if any(not name.startswith("manifest/") for name in self.names):
                raise UnusableCheckpointError("there are pieces of state but no manifest")
            return None
        seal = read_seal(self.records[MANIFEST], "the manifest")
        rest = (record(self.records, manifest_name(index)) for index in range(1, seal.chunks))
        manifest = _decode(Packed(seal.checksum, [seal.first_chunk, *rest]), Manifest, "the manifest")
        if (manifest.topic, manifest.partition) != self.partition:
            raise UnusableCheckpointError(f"the manifest is that of {manifest.topic}[{manifest.partition}]")
        if seal.version == 1:
            add_gaps_to_format_1(manifest)
        panes: dict[str, dict[int, StoredPane]] = {}
        for fingerprint, entry in manifest.sketches.items():
            known = previous.panes.get(fingerprint, {}) if previous else {}
            own = panes[fingerprint] = {}
            for start, pieces in pieces_by_pane(entry).items():
                if start in known and known[start].is_still(pieces, self.records):
                    own[start] = known[start]
                else:
                    own[start] = StoredPane.verified(pieces, fingerprint, entry.progress.name, self.records)
        return Checkpoint(manifest, panes)


Outcome = Checkpoint | UnusableCheckpointError | None


class StateRecords:
    """What has been read of the state topic. Records of partitions that are not `wanted` are passed over.

    Given a `pipeline`, it finds the checkpoints of any other unusable.
    """

    def __init__(
        self, wanted: Callable[[Partition], bool] = lambda _: True, pipeline: str | None = None
    ) -> None:
        self._pipeline = pipeline
        # After a reset and a growth of the state topic, a partition has dead records in an old home. Homes
        # are read in any order, so each is followed by itself.
        self._by_state_partition: dict[Partition, dict[int, PartitionRecords]] = {}
        self._manifests: set[tuple[Partition, int]] = set()
        # Without those of slots, which are many, and are seldom deleted.
        self._keys: defaultdict[int, set[bytes]] = defaultdict(set)
        self._wanted = wanted
        self._start: bytes | None = None

    def may_hold(self, state_partition: int, key: bytes | None) -> bool:
        """If not, a reader may pass over the key's tombstone."""
        return key is not None and (is_slot(key) or key in self._keys[state_partition])

    def add(
        self, state_partition: int, key: bytes | None, value: bytes | None, timestamp: int | None = None
    ) -> None:
        parts = split_key(key or b"")
        if key == START_KEY:
            self._start = value
        elif parts is None:
            return
        else:
            partition, name = parts
            if name == MANIFEST:
                (self._manifests.discard if value is None else self._manifests.add)(
                    (partition, state_partition)
                )
            if self._wanted(partition):
                self._records_of(partition, state_partition).add(name, value, timestamp)
            elif name != MANIFEST:
                return
        if key and not is_slot(key):
            (self._keys[state_partition].discard if value is None else self._keys[state_partition].add)(key)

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
        return self._by_state_partition.keys()

    def copies_of(self, partition: Partition) -> list[PartitionRecords]:
        return list(self._by_state_partition.get(partition, {}).values())

    def live(self, partition: Partition) -> PartitionRecords:
        """The home that holds the partition's state, if any does."""
        state_partitions = self.copies_of(partition)
        if len(state_partitions) == 1:
            return state_partitions[0]
        return max(state_partitions, key=lambda one: (one.has_manifest, bool(one.names)))

    def revision(self, partition: Partition) -> int:
        """Rises whenever the partition's checkpoint may have changed."""
        return sum(one.revision for one in self.copies_of(partition))

    def outcome(self, partition: Partition, previous: Checkpoint | None = None) -> Outcome:
        """See `PartitionRecords.checkpoint`."""
        try:
            checkpoint = (
                self.live(partition).checkpoint(previous) if partition in self._by_state_partition else None
            )
        except UnusableCheckpointError as error:
            return error
        owner = checkpoint and checkpoint.manifest.pipeline
        return OtherPipelineError(owner) if owner and self._pipeline not in (None, owner) else checkpoint

    @property
    def has_start(self) -> bool:
        return self._start is not None

    def start_offsets(self) -> StartOffsets | None:
        if self._start is None:
            return None
        what = "the record of where `start: latest` began"
        seal = read_seal(self._start, what)
        if seal.chunks != 1:
            raise UnusableCheckpointError(f"{what} has no valid header")
        return _decode(Packed(seal.checksum, [seal.first_chunk]), StartOffsets, what)
