import random

import pytest

from pipeline.answering.merge_tree import Leaf, MergeTree
from pipeline.core.messages import Partition
from pipeline.sketches import CountSketch, HeadTail, HyperLogLog, MinHash, MisraGries, Reservoir
from pipeline.state.pane import Pane


class Leaves:
    """Three panes of forty partitions, which note when they are opened."""

    def __init__(self, prototype):
        self.prototype = prototype
        self.random = random.Random(1)
        self.opened = []
        self.panes = {pane: {} for pane in (0, 10, 20)}
        for pane in self.panes:
            for number in range(40):
                self.change(pane, number)

    def change(self, pane, number):
        sketch = self.prototype.empty()
        sketch.update([str(int(self.random.paretovariate(0.2))) for _ in range(self.random.choice([3, 100]))])

        def open_cell(cell, _):
            self.opened.append((pane, number))
            return cell

        self.panes[pane][Partition("events", number)] = Leaf(
            object(), lambda: Pane(self.prototype, {(): sketch}), open_cell
        )


def merged(tree, panes):
    sketch = tree.window(panes).sketch(())
    tree.forget_unused()
    return sketch.estimate() if isinstance(sketch, HyperLogLog) else sketch.to_bytes()


def test_only_the_block_that_changed_is_merged_again():
    leaves = Leaves(MisraGries(epsilon=0.1))
    tree = MergeTree(leaves.prototype)
    merged(tree, leaves.panes)
    assert len(leaves.opened) == 120
    leaves.opened.clear()
    merged(tree, leaves.panes)
    assert leaves.opened == []
    # Blocks are kept once the pane has been seen to change only in part.
    leaves.change(20, 0)
    merged(tree, leaves.panes)
    assert leaves.opened == [(20, number) for number in range(40)]
    leaves.opened.clear()
    leaves.change(20, 35)
    merged(tree, leaves.panes)
    assert leaves.opened == [(20, number) for number in range(32, 40)]

    leaves.opened.clear()
    tree.keep_merges(False)
    merged(tree, leaves.panes)
    assert len(leaves.opened) == 120


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        (MisraGries, 0.1),
        (HyperLogLog, 0.02),
        (HyperLogLog, 0.1),
        (MinHash, 0.2),
        (CountSketch, 0.2),
        (HeadTail, 16),
        (Reservoir, 20),
    ],
)
def test_the_answer_depends_neither_on_what_is_cached_nor_on_the_order_of_arrival(kind, size):
    prototype = kind(size)
    leaves, tree = Leaves(prototype), MergeTree(prototype)
    for _ in range(10):
        leaves.change(leaves.random.choice([0, 10, 20]), leaves.random.randrange(40))
        backwards = {
            pane: dict(reversed(by_partition.items()))
            for pane, by_partition in reversed(leaves.panes.items())
        }
        assert merged(tree, leaves.panes) == merged(MergeTree(prototype), backwards)
