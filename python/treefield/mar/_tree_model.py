"""Multiscale autoregressive models on any tree, from the user's own matrices."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._checks import Floats, Seed, generator, integer, real_array
from .._memory import require_memory
from .._threads import serial_blas, thread_count
from ._layout import Ints, chunks
from ._matrices import covariance_matrix
from ._node_tree import NodeTree, offsets, runs
from ._topology import parent_array, top_down

_MOST_CHILDREN = 4  # a node with more is split, because a sweep's work grows as their number cubed


@dataclass(frozen=True, eq=False)
class Observation:
    """A measurement ``values = matrix @ x(node) + v`` of one node's state.

    Attributes
    ----------
    node : int
    values : array_like, shape (m,)
        NaN or masked entries are missing.
    matrix : array_like, shape (m, state size), optional
        By default the state itself is measured.
    noise : float or array_like
        The variance of v: one number, one per value, or an (m, m) covariance. It may be zero.
    """

    node: int
    values: ArrayLike
    matrix: ArrayLike | None = None
    noise: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class TreePosterior:
    """The state of every node given the observations.

    Attributes
    ----------
    mean, std : tuple of ndarray, shape (state size,)
        By node.
    covariance : tuple of ndarray, shape (state size, state size)
        By node, the covariance of the error.
    log_likelihood : float
    """

    mean: tuple[Floats, ...] = field(repr=False)
    std: tuple[Floats, ...] = field(repr=False)
    covariance: tuple[Floats, ...] = field(repr=False)
    log_likelihood: float
    _errors: Callable[[int, np.random.Generator], list[Floats]] = field(repr=False)

    def sample(self, n: int, rng: Seed = 0) -> tuple[Floats, ...]:
        """Draw conditional samples: by node, an array of shape (n, state size)."""
        errors = self._errors(integer("n", n, 1), generator(rng))
        return tuple(mean + error for mean, error in zip(self.mean, errors, strict=True))


class TreeModel:
    """The process ``x(s) = A(s) x(parent of s) + w(s)``, with white w (Irving and Willsky, section 2).

    Parameters
    ----------
    parent : array_like of int
        Each node's parent; -1 for the one root. Nodes may come in any order.
    transition : sequence of array_like
        Each node's A, of shape (its state size, its parent's). The root's is ignored and may be None.
    innovation : sequence of array_like
        Each node's Q, the covariance of w, which may be singular. The root's is the covariance of its state.
        Numbers count as 1×1 matrices.

    Attributes
    ----------
    parent, transition, innovation
        As given, checked and read-only.
    state_covariance : tuple of ndarray
        The prior covariance of each node's state.
    leaves : ndarray of int
    """

    def __init__(
        self, parent: ArrayLike, transition: Sequence[ArrayLike | None], innovation: Sequence[ArrayLike]
    ) -> None:
        self.parent = parent_array(parent)
        self._order = top_down(self.parent)
        count = len(self.parent)
        for name, matrices in (("transition", transition), ("innovation", innovation)):
            if not hasattr(matrices, "__len__") or len(matrices) != count:
                raise ValueError(f"{name} must list one matrix for each of the {count} nodes")
        self.innovation = tuple(covariance_matrix(f"innovation[{s}]", q) for s, q in enumerate(innovation))
        self._sizes = np.array([len(q) for q in self.innovation])
        self.transition = tuple(self._checked_transition(s, a) for s, a in enumerate(transition))
        covariance = list(self.innovation)
        with np.errstate(over="ignore", invalid="ignore"):
            for node in self._order[1:]:
                carried = self.transition[node] @ covariance[self.parent[node]] @ self.transition[node].T
                covariance[node] = (carried + carried.T) / 2 + self.innovation[node]
                if not np.isfinite(covariance[node]).all():
                    raise ValueError(f"the variance of node {node} overflows; scale the matrices down")
        self.state_covariance = tuple(covariance)
        self.leaves = np.setdiff1d(np.arange(count), self.parent)
        for array in (self.parent, self.leaves, *self.transition, *self.innovation, *covariance):
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"TreeModel({len(self.parent)} nodes, states of size up to {self._sizes.max()})"

    def covariance(self, nodes: ArrayLike | None = None, *, threads: int | None = None) -> Floats:
        """Return the joint prior covariance of the states of ``nodes``, by default of the leaves, in order."""
        wanted = (
            self.leaves if nodes is None else np.array([self._node(s) for s in np.ravel(nodes)], dtype=int)
        )
        size = int(self._sizes[wanted].sum())
        require_memory(16 * size**2, f"a covariance of {size} variables", "ask for fewer nodes")
        tree, first, workers = *self._flatten({}), thread_count(threads)
        rows = runs(first[wanted], self._sizes[wanted])
        result = np.empty((size, size))
        for part in chunks(size, tree.locals):
            unit = np.zeros((tree.locals, part.stop - part.start))
            unit[rows[part], np.arange(unit.shape[1])] = 1
            result[:, part] = tree.multiply(unit, workers)[rows]
        return (result + result.T) / 2

    def sample(self, n: int, rng: Seed = 0, *, threads: int | None = None) -> tuple[Floats, ...]:
        """Draw from the prior: by node, an array of shape (n, state size)."""
        tree, first = self._flatten({})
        n = self._sample_count(n)
        return tuple(self._by_node(tree.sample(n, generator(rng), thread_count(threads)), first))

    def smooth(self, observations: Iterable[Observation], *, threads: int | None = None) -> TreePosterior:
        """Condition every state on the observations. A node may have any number of them."""
        workers = thread_count(threads)
        parts: dict[int, list[tuple[Floats, Floats, Floats]]] = {}
        for observation in [observations] if isinstance(observations, Observation) else observations:
            if not isinstance(observation, Observation):
                raise TypeError(
                    f"observations must be a list of Observation, not of {type(observation).__name__}"
                )
            node = self._node(observation.node)
            parts.setdefault(node, []).append(_independent_rows(observation, int(self._sizes[node])))
        rows = {
            node: [np.concatenate(same) for same in zip(*part, strict=True)] for node, part in parts.items()
        }
        tree, first = self._flatten({node: matrix for node, (matrix, _, _) in rows.items()})
        values, noise = np.zeros((tree.locals, 1)), np.full(tree.locals, np.inf)
        for node, (_, measured, variance) in rows.items():
            place = slice(first[node] - len(measured), first[node])
            values[place, 0], noise[place] = measured, variance
        sweep = tree.smooth(values, noise, workers, "covariance")
        counts = tree.shapes[:, 2]
        blocks, covariances = offsets(counts**2), []
        for size, at in zip(
            self._sizes, np.searchsorted(tree.first_local, first, side="right") - 1, strict=True
        ):
            block = (
                sweep.spread[blocks[at] : blocks[at + 1]].reshape(counts[at], -1)
                if size
                else np.empty((0, 0))
            )
            covariances.append(block[len(block) - size :, len(block) - size :])
        return TreePosterior(
            mean=tuple(self._by_node(sweep.mean[:, 0], first)),
            std=tuple(np.sqrt(np.maximum(np.diag(block), 0)) for block in covariances),
            covariance=tuple(covariances),
            log_likelihood=sweep.log_likelihood(),
            _errors=lambda n, rng: self._by_node(
                tree.sample_errors(noise, self._sample_count(n), rng, workers), first
            ),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to an ``.npz`` file of exactly this name, for `load` to read."""
        from ._files import save  # that module builds models

        save(self, path)

    def _node(self, node: Any) -> int:
        return integer("node", node, 0, len(self.parent) - 1)

    def _sample_count(self, n: int) -> int:
        n = integer("n", n, 1)
        require_memory(64 * n * int(self._sizes.sum()), f"{n} samples", "draw fewer at a time")
        return n

    def _by_node(self, values: Floats, first: Ints) -> list[Floats]:
        return [values[start : start + size].T for start, size in zip(first, self._sizes, strict=True)]

    def _checked_transition(self, node: int, value: ArrayLike | None) -> Floats:
        if self.parent[node] < 0:
            return np.zeros((self._sizes[node], 0))
        if value is None:
            raise ValueError(f"transition[{node}] is None, but only the root's may be")
        matrix = real_array(f"transition[{node}]", value)
        shape = (int(self._sizes[node]), int(self._sizes[self.parent[node]]))
        if (matrix.shape or (1, 1)) != shape:
            raise ValueError(
                f"transition[{node}] has shape {matrix.shape} but the innovations of the node and its parent "
                f"call for {shape}"
            )
        return matrix.reshape(shape)

    def _flatten(self, measured: dict[int, Floats]) -> tuple[NodeTree, Ints]:
        """The flat form, and each state's first local.

        A node's interface is its state; its locals are its ``measured`` rows, then its state. Surplus children hang
        from a chain of copies of the node.
        """
        parents: list[int] = []
        shapes, covariances, regressions = [], [], []
        waiting: list[list[tuple[int, Floats, Floats]]] = [[] for _ in self.parent]  # place, A, Q of children
        place = np.empty(len(self.parent), dtype=np.int64)

        def add(node: int, children: list[tuple[int, Floats, Floats]], local: Floats) -> int:
            regression = np.vstack([*(a for _, a, _ in children), local])
            covariance = regression @ self.state_covariance[node] @ regression.T
            row = 0
            for child, _, innovation in children:
                covariance[row : row + len(innovation), row : row + len(innovation)] += innovation
                parents[child] = len(parents)
                row += len(innovation)
            parents.append(-1)
            shapes.append([regression.shape[1], len(regression), len(local)])
            covariances.append(((covariance + covariance.T) / 2).ravel())
            regressions.append(regression.ravel())
            return len(parents) - 1

        with serial_blas():
            for node in self._order[::-1]:
                children, identity = waiting[node], np.eye(self._sizes[node])
                while len(children) > _MOST_CHILDREN:
                    groups = (
                        children[i : i + _MOST_CHILDREN] for i in range(0, len(children), _MOST_CHILDREN)
                    )
                    children = [(add(node, group, identity[:0]), identity, 0 * identity) for group in groups]
                place[node] = add(node, children, np.vstack([measured.get(node, identity[:0]), identity]))
                if self.parent[node] >= 0:
                    waiting[self.parent[node]].append(
                        (place[node], self.transition[node], self.innovation[node])
                    )
        shapes[-1][0] = 0  # the root has no interface
        tree = NodeTree(
            parent=np.array(parents),
            kind=np.arange(len(parents)),
            shapes=np.array(shapes),
            covariance=np.concatenate(covariances),
            regression=np.concatenate([np.empty(0), *regressions[:-1]]),
        )
        return tree, tree.first_local[place + 1] - self._sizes


def _independent_rows(observation: Observation, size: int) -> tuple[Floats, Floats, Floats]:
    """The matrix, values and noise variances of what is not missing, rotated so that the noise is white."""
    where = f"at node {observation.node}"
    values = np.atleast_1d(real_array(f"values {where}", observation.values, missing=True))
    given = observation.matrix
    matrix = np.eye(size) if given is None else np.atleast_2d(real_array(f"matrix {where}", given))
    if values.ndim != 1 or matrix.shape != (len(values), size):
        raise ValueError(
            f"values {where} have shape {values.shape} and the matrix {matrix.shape}, but the state has size "
            f"{size}; pass m values and an (m, {size}) matrix"
        )
    noise, seen = real_array(f"noise {where}", observation.noise), ~np.isnan(values)
    if noise.shape not in ((), values.shape, 2 * values.shape):
        raise ValueError(
            f"noise {where} has shape {noise.shape}; pass one variance, {len(values)} of them, or their covariance"
        )
    if noise.ndim < 2:
        if (noise < 0).any():
            raise ValueError(f"noise {where} is negative; it is a variance")
        return matrix[seen], values[seen], np.broadcast_to(noise, values.shape)[seen]
    noise = covariance_matrix(f"noise {where}", noise)[np.ix_(seen, seen)]
    variances, axes = scipy.linalg.eigh(noise) if seen.any() else (np.empty(0), noise)
    return axes.T @ matrix[seen], axes.T @ values[seen], np.maximum(variances, 0)
