"""A field over steps and nodes, which is indexed like an array and forms only the values that are asked for."""

import math
import operator
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]
Values = NDArray[np.float64]
# Gives the values at every combination of these indices, of which there is at least one along each axis.
Reader = Callable[[Sequence[Indices]], Values]


class Field:
    """Indexed by integers, slices, `...`, `None` and one list or mask, with NumPy's meaning.

    `dims` names the axes: "time", and then "z", "y", "x" as far as the grid has them, or "node".
    """

    dtype = np.dtype(np.float64)

    def __init__(self, shape: tuple[int, ...], dims: tuple[str, ...], read: Reader) -> None:
        self.shape = shape
        self.dims = dims
        self._read = read

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return "<Field " + ", ".join(f"{name}: {n}" for name, n in zip(self.dims, self.shape, strict=True)) + ">"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a Field holds no array, so it cannot give one without a copy")
        return np.asarray(self[...], dtype=dtype)

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        ellipses = sum(part is Ellipsis for part in parts)
        unnamed = self.ndim - sum(part is not None and part is not Ellipsis for part in parts)
        if unnamed < 0 or ellipses > 1:
            raise IndexError(f"too many indices for {self!r}")
        chosen: list[Indices] = []
        # The same key for the block of chosen values, so that NumPy drops, adds and moves axes by its own rules.
        within: list[Any] = []
        for part in parts if ellipses else (*parts, Ellipsis):
            if part is Ellipsis:
                chosen += [np.arange(length) for length in self.shape[len(chosen) : len(chosen) + unnamed]]
            elif part is not None:
                indices = self._indices(part, len(chosen))
                chosen.append(indices.ravel())
                if isinstance(part, slice):
                    part = slice(None)
                else:
                    part = np.arange(indices.size).reshape(indices.shape) if indices.ndim else 0
            within.append(part)
        if sum(isinstance(part, np.ndarray) for part in within) > 1:
            raise IndexError("only one axis can take a list; loop over the points, or use to_xarray().u.isel")
        return self._block(chosen)[tuple(within)][()]

    def _indices(self, part: Any, axis: int) -> Indices:
        """What one part of a key picks along an axis, counted from 0."""
        length, name = self.shape[axis], self.dims[axis]
        if isinstance(part, slice):
            return np.arange(*part.indices(length))
        indices = np.asarray(part)
        if indices.dtype == bool and indices.shape == (length,):
            return np.flatnonzero(indices)
        if indices.dtype.kind not in "iu" and indices.size:
            raise IndexError(f"{name} takes an integer, a slice, a list of integers or a mask of length {length}")
        for index in (indices.min(), indices.max()) if indices.size else ():
            if not -length <= operator.index(index) < length:
                raise IndexError(f"index {index} is out of bounds for {name}, of length {length}")
        return np.asarray(indices.astype(np.intp) % length)

    def _block(self, chosen: Sequence[Indices]) -> Values:
        """The values at every combination of the indices."""
        shape = tuple(len(indices) for indices in chosen)
        size = math.prod(shape)
        if size * self.dtype.itemsize > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
            raise MemoryError(f"{size:.3g} values, of shape {shape}, do not fit in memory; take a slice, as in u[-1]")
        return self._read(chosen) if size else np.empty(shape)
