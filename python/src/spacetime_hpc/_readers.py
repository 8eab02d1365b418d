"""The three ways in which a file holds a field: factors on tensor bases, factors on a full basis, and snapshots.

Each reader is called with indices along each axis, time first, and gives the values at all their combinations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import h5py
import numpy as np

from ._errors import BadInput
from ._field import Indices, Values
from ._files import StoredFile

# One call to HDF5 costs about as much as reading so many values, so smaller gaps between rows are read through.
_GAP_VALUES = 1 << 12
# The most values to read at once on the way to others: 16 MB.
_BATCH_VALUES = 1 << 21


@dataclass
class TensorFactors:
    """u[n, z, y, x] = sum core[c, b, a, k] basis_z[z, c] basis_y[y, b] basis_x[x, a] time_factor[n, k]."""

    stored: StoredFile
    axes: Sequence[str]

    @cached_property
    def _core(self) -> Values:
        with self.stored.reading() as file:
            return np.ascontiguousarray(np.moveaxis(file["solution/core"][()], -1, 0))

    def __call__(self, chosen: Sequence[Indices]) -> Values:
        block = self._core
        with self.stored.reading() as file:
            names = ["time_factor", *(f"basis_{axis}" for axis in self.axes)]
            factors = [_rows(file["solution"][name], indices) for name, indices in zip(names, chosen, strict=True)]
            # A factor of n rows and r columns costs n times the block's size, and multiplies that by n / r. Rising
            # 1/r - 1/n is the cheapest order, and it keeps every block within the size of the core or of the answer.
            order = np.argsort([1 / factor.shape[1] - 1 / factor.shape[0] for factor in factors])
            for axis in order:
                block = _mode_product(block, factors[axis], axis)
        return block


@dataclass
class FullFactors:
    """u[n, node] = sum basis[node, j] core[j, k] time_factor[n, k], with the nodes of a grid in C order."""

    stored: StoredFile
    nodes: tuple[int, ...]

    def __call__(self, chosen: Sequence[Indices]) -> Values:
        steps, *places = chosen
        nodes = np.ravel_multi_index(np.ix_(*places), self.nodes).ravel()
        values = np.empty((len(steps), len(nodes)))
        with self.stored.reading() as file:
            basis = file["solution/basis"]
            weights = _rows(file["solution/time_factor"], steps) @ file["solution/core"][()].T
            batch = max(1, _BATCH_VALUES // max(basis.shape[1], len(steps)))
            for first in range(0, len(nodes), batch):
                values[:, first : first + batch] = weights @ _rows(basis, nodes[first : first + batch]).T
        return values.reshape([len(indices) for indices in chosen])


@dataclass
class Snapshots:
    """The stored fields as they are. Time's indices count them in the order of `slots`, their places in the file."""

    stored: StoredFile
    slots: Indices

    def __call__(self, chosen: Sequence[Indices]) -> Values:
        snapshots, *places = chosen
        covers = [_covering(indices) for indices in places]
        picks = np.ix_(*((indices - cover.start) // cover.step for indices, cover in zip(places, covers, strict=True)))
        values = np.empty([len(indices) for indices in chosen])
        with self.stored.reading() as file:
            fields = file["snapshots/u"]
            for row, slot in enumerate(self.slots[snapshots]):
                values[row] = fields[(slot, *covers)][picks]
        return values


@dataclass
class StoredSteps:
    """Snapshots by the run's own steps and nodes. What was not stored is refused."""

    snapshots: Snapshots
    steps: Indices
    stride: int

    def __call__(self, chosen: Sequence[Indices]) -> Values:
        steps, *places = chosen
        missing = steps[~np.isin(steps, self.steps)]
        lack = f"{self.snapshots.stored.path} holds no factors, and"
        if len(missing):
            stored = np.array2string(self.steps, separator=", ", threshold=12)
            cure = "ask for its time in output.snapshots, or for a linear problem set solver.method to rksm"
            raise BadInput(f"{lack} of its snapshots, at steps {stored}, none is at step {missing[0]}; {cure}")
        if any((indices % self.stride).any() for indices in places):
            cure = f"slice each axis by ::{self.stride}, or use `snapshots`"
            raise BadInput(f"{lack} its snapshots keep one node in {self.stride}; {cure}")
        return self.snapshots([np.searchsorted(self.steps, steps), *(indices // self.stride for indices in places)])


def _mode_product(block: Values, factor: Values, axis: int) -> Values:
    """Applies a matrix along one axis, with no transposed copy of the block."""
    before, after = block.shape[:axis], block.shape[axis + 1 :]
    if math.prod(after) == 1:
        product = block.reshape(-1, block.shape[axis]) @ factor.T
    else:
        product = factor @ block.reshape(math.prod(before), block.shape[axis], -1)
    return product.reshape(*before, len(factor), *after)


def _covering(indices: Indices) -> slice:
    """The least rising slice that holds the indices."""
    first = int(indices.min())
    return slice(first, int(indices.max()) + 1, max(1, int(np.gcd.reduce(indices - first))))


def _rows(matrix: h5py.Dataset, indices: Indices) -> Values:
    """Rows in any order, read in runs of near neighbours. h5py's own lists of indices take quadratic time."""
    width = matrix.shape[1]
    order = np.argsort(indices, kind="stable")
    rising = indices[order]
    breaks = (np.diff(rising) * width > _GAP_VALUES) | (np.diff(rising * width // _BATCH_VALUES) > 0)
    bounds = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(rising)]
    rows = np.empty((len(indices), width))
    for begin, end in zip(bounds[:-1], bounds[1:], strict=True):
        run = rising[begin:end]
        rows[order[begin:end]] = matrix[run[0] : run[-1] + 1][run - run[0]]
    return rows
