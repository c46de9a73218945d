"""The parts of a compressed mean that follow its survey."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._averaging_step import Arrays, AveragingStep
from .._common.parts import ResultWithRemainders
from .._common.types import Array
from . import low_rank
from .state import Compression, Memory, is_small
from .survey import Survey

#: Factors are short, so their rounding need add nothing to what the rank leaves out.
_FACTOR_BITS = 16
#: Of a change's power, the share that all nodes have in common. Unrelated ones have 1/K.
_MOSTLY_COMMON = 0.9


class CompressedMean(NamedTuple):
    means: Arrays  # of all tensors. One that no node has changed is its start itself
    memory: Memory  # to keep once the means are in use
    is_in_full: bool


class _DisturbedError(Exception):
    """A part has other nodes than the survey, or has overflowed, so its changes are of no use."""


def compressed_mean(
    step: AveragingStep, compression: Compression, memory: Memory, survey: Survey
) -> CompressedMean:
    """Runs the rest of a step. It averages in full where the changes cannot be used."""
    if survey.has_one_start and not _has_new_model(step, survey):
        with suppress(_DisturbedError), np.errstate(over="ignore", invalid="ignore"):
            return _Changes(step, compression, memory, survey).run()
    means = step.mean_with_masks(survey.update.values, survey.weight)
    return CompressedMean(means, Memory(), is_in_full=True)


def _has_new_model(step: AveragingStep, survey: Survey) -> bool:
    """Returns whether a node has loaded another model, which compression would ruin. Its change is
    then about as large as the model, and another node's is small, or nearly the same."""
    if not survey.has_large_change or survey.has_small_change:
        return survey.has_large_change
    _, changes = survey.update.samples(k for k in survey.changed if k not in survey.not_finite)
    mean, mean_power = step.mean([changes, float(changes @ changes)], survey.weight).values
    return math.fsum(mean * mean) > _MOSTLY_COMMON * mean_power


class _Changes:
    """Sends what has changed since a start that all nodes share."""

    def __init__(
        self, step: AveragingStep, compression: Compression, memory: Memory, survey: Survey
    ) -> None:
        if not survey.has_all_remainders:
            memory = Memory(right_factors=memory.right_factors)
        self._step, self._compression, self._survey = step, compression, survey
        self._num_means = memory.num_means
        self._remainders, self._right_factors = dict(memory.remainders), dict(memory.right_factors)

    def run(self) -> CompressedMean:
        survey, (bits, rank) = self._survey, self._compression
        values, start = survey.update.values, survey.update.start
        means = {name: start.get(name, own) for name, own in values.items()}
        whole = {name: values[name] for name in survey.changed if self._goes_whole(name)}
        if any(tensor.size for tensor in whole.values()):
            means.update(self._step.mean_with_masks(whole, survey.weight))
            self._check_nodes()
        for name in whole:
            self._remainders.pop(name, None)

        owed = {name: self._owed(name) for name in survey.changed if name not in whole}
        matrices = {
            k: own for k, own in owed.items() if rank and low_rank.is_worth_factoring(own, rank)
        }
        others = {name: own for name, own in owed.items() if name not in matrices}
        changes = self._in_factors(matrices, rank) if rank and matrices else {}
        changes.update(self._in_bits(others, bits) if others else {})
        for name, change in changes.items():
            means[name] = (start[name] + change).astype(values[name].dtype, copy=False)
        memory = Memory(self._num_means + 1, survey.nodes, self._remainders, self._right_factors)
        return CompressedMean(means, memory, is_in_full=False)

    def _goes_whole(self, name: str) -> bool:
        update = self._survey.update
        if name in update.buffers or name in self._survey.not_finite:
            return True
        return update.values[name].dtype.kind != "f" or is_small(update.values[name])

    def _owed(self, name: str) -> Array:
        """Returns what this node owes the mean of a tensor: its share of its change, and its
        remainder. With the shares in them, all nodes' words are equally wide and equally fine."""
        update, share = self._survey.update, self._survey.share
        own = update.values[name]
        owed = np.zeros(own.shape, np.promote_types(own.dtype, np.float32))
        if share:  # without one, its values count for nothing, whatever they are
            np.subtract(own, update.start[name], out=owed, dtype=owed.dtype)
            owed *= share
        remainder = self._remainders.get(name)
        if remainder is not None and remainder.shape == owed.shape:
            owed += remainder
        return owed

    def _in_bits(self, owed: Arrays, bits: int) -> Arrays:
        result = self._mean_of(owed, bits)
        self._remainders.update(result.remainders)
        return dict(result.values)

    def _in_factors(self, owed: Arrays, rank: int) -> Arrays:
        matrices = {name: low_rank.as_matrix(own) for name, own in owed.items()}
        products = {}
        for name, matrix in matrices.items():
            right = low_rank.starting_factor(self._right_factors.get(name), rank, matrix.shape[1])
            products[name] = right.astype(matrix.dtype) @ matrix.T
        mean_products = self._mean_of(products, _FACTOR_BITS).values
        lefts = {name: low_rank.orthonormal(mean_products[name]) for name in matrices}
        projections = {k: lefts[k].astype(matrix.dtype) @ matrix for k, matrix in matrices.items()}
        rights, changes = self._mean_of(projections, _FACTOR_BITS), {}
        for name, own in owed.items():
            left, sent = lefts[name], projections[name] - rights.remainders[name]
            self._remainders[name] = own - (left.T.astype(own.dtype) @ sent).reshape(own.shape)
            self._right_factors[name] = rights.values[name]
            changes[name] = low_rank.product(left, rights.values[name]).reshape(own.shape)
        return changes

    def _mean_of(self, arrays: Arrays, bits: int) -> ResultWithRemainders:
        result = self._step.mean(arrays, bits=bits)
        self._check_nodes()
        if result.missing:
            raise _DisturbedError
        assert isinstance(result, ResultWithRemainders)
        return result

    def _check_nodes(self) -> None:
        if self._step.last_nodes != self._survey.nodes:
            raise _DisturbedError
