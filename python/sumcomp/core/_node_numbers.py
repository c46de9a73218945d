"""Noticing that every sender of a flowgraph was left on one node number."""

import warnings
import weakref
from typing import Any

#: For a function or a scheme, the living blocks that send by it, with their node numbers.
_senders: "weakref.WeakKeyDictionary[Any, weakref.WeakKeyDictionary[Any, int]]" = (
    weakref.WeakKeyDictionary()
)


def note_node(block: Any, shared: Any, num_nodes: int, node: int | None) -> None:
    """Notes a block's node number, and warns if all senders by `shared` have the same one.

    `shared` treats each of num_nodes nodes in its own way; num_nodes is 0 if it treats all alike.
    It is only a warning, because one node may send several streams.
    """
    if num_nodes < 2 or node is None:
        return
    blocks = _senders.setdefault(shared, weakref.WeakKeyDictionary())
    blocks[block] = node
    if len(blocks) == num_nodes and set(blocks.values()) == {node}:
        warnings.warn(
            f"all {num_nodes} senders of {shared!r} have the node number {node}, so they take the "
            f"same weight or slot and the results are wrong; number them from 0 to {num_nodes - 1}",
            RuntimeWarning,
            stacklevel=4,
        )
