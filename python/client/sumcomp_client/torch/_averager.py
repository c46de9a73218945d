"""What the two averagers have in common: their options, and a state that can be saved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from .._averaging_step import Arrays
from .._common.arguments import refusal
from .._compression import Compression, Memory
from .._node import Node

_FORMAT = 1  # of a saved state


def check_node(node: object, name: str) -> None:
    if not isinstance(node, Node):
        raise refusal(name, "a node from sumcomp_client.connect()", node)


def check_model(model: object) -> None:
    if not isinstance(model, torch.nn.Module):
        raise refusal("model", "a torch.nn.Module", model)


def as_tensors(arrays: Arrays) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(np.array(array)) for name, array in arrays.items()}


def as_arrays(tensors: Mapping[str, torch.Tensor]) -> Arrays:
    return {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}


class Averager:
    def __init__(self, node: Node, model: torch.nn.Module, bits: int, rank: int | None) -> None:
        check_node(node, f"{type(self).__name__}'s first argument")
        check_model(model)
        self._node, self._model, self._memory = node, model, Memory()
        self._compression = Compression.checked(bits, rank)

    def state_dict(self) -> dict[str, Any]:
        """Returns a copy of this node's state, for torch.save(). Each node has its own."""
        memory = self._memory
        return {
            "format": _FORMAT,
            "kind": self._kind,
            "node": self._node._index,
            "num_means": memory.num_means,
            "nodes": list(memory.nodes),
            "remainders": as_tensors(memory.remainders),
            "right_factors": as_tensors(memory.right_factors),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Goes on from a state_dict() of this same node. Raises ValueError for any other."""
        self._memory = self._memory_in(state)

    #: What it averages, which a saved state must agree with.
    _kind = ""

    def _memory_in(self, state: Mapping[str, Any]) -> Memory:
        if not isinstance(state, Mapping) or state.get("kind") != self._kind:
            raise ValueError(f"this is no state_dict() of a {type(self).__name__}")
        if state["format"] != _FORMAT:
            raise ValueError("this state is of a later sumcomp-client; install that one")
        if state["node"] != self._node._index:
            raise ValueError(
                f"this is the state of node {state['node']}, and not of node {self._node._index}; "
                "each node must save and load its own"
            )
        tensors = as_arrays(state["remainders"]), as_arrays(state["right_factors"])
        return Memory(state["num_means"], tuple(state["nodes"]), *tensors)
