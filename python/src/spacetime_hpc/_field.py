"""A field over steps and nodes, which is indexed like an array and forms only the values that are asked for."""

import math
import operator
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

Indices = NDArray[np.intp]
Values = NDArray[np.float64]
# Gives the values at every combination of these indices, of which there is at least one along each axis.
Reader = Callable[[Sequence[Indices]], Values]

# Scattered points are picked out of blocks of at most so many values: 16 MB.
_BLOCK_VALUES = 1 << 21


class Field(NDArrayOperatorsMixin):
    """Indexed by integers, slices, `...`, `None`, lists and masks, with NumPy's meaning. Arithmetic forms all of it.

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

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, Field) for target in options.get("out", ())):
            raise TypeError("a Field cannot be changed; take a slice, as in u[-1], and change that")
        return getattr(ufunc, method)(*(part[...] if isinstance(part, Field) else part for part in inputs), **options)

    def __getitem__(self, key: Any) -> Any:
        parts: list[Any] = []
        masks: dict[int, tuple[int, ...]] = {}
        for part in key if isinstance(key, tuple) else (key,):
            if np.ndim(part) > 1 and np.asarray(part).dtype == bool:
                masks[len(parts)] = np.shape(part)
                parts += np.nonzero(np.asarray(part))
            else:
                parts.append(part)
        ellipses = sum(part is Ellipsis for part in parts)
        unnamed = self.ndim - sum(part is not None and part is not Ellipsis for part in parts)
        if unnamed < 0 or ellipses > 1:
            raise IndexError(f"too many indices for {self!r}")
        chosen: list[Indices] = []
        # The same key for the block of chosen values, so that NumPy drops, adds and moves axes by its own rules.
        within: list[Any] = []
        # For each axis that takes a list, the list's place in the key.
        lists: dict[int, int] = {}
        for part in parts if ellipses else (*parts, Ellipsis):
            if part is Ellipsis:
                chosen += [np.arange(length) for length in self.shape[len(chosen) : len(chosen) + unnamed]]
            elif part is not None:
                if (mask := masks.get(len(within))) and mask != (nodes := self.shape[len(chosen) :][: len(mask)]):
                    raise IndexError(f"the mask has the shape {mask}, but its axes have {nodes}")
                indices = self._indices(part, len(chosen))
                chosen.append(indices.ravel())
                if isinstance(part, slice):
                    part = slice(None)
                elif indices.ndim:
                    part, lists[len(chosen) - 1] = np.arange(indices.size).reshape(indices.shape), len(within)
                else:
                    part = 0
            within.append(part)
        if len(lists) < 2:
            return self._block(chosen)[tuple(within)][()]
        try:
            picks = np.broadcast_arrays(*(within[place] for place in lists.values()))
        except ValueError:
            raise IndexError("lists along several axes name points, so their shapes must match") from None
        for (axis, place), pick in zip(lists.items(), picks, strict=True):
            chosen[axis] = chosen[axis][pick.ravel()]
            within[place] = np.arange(pick.size).reshape(pick.shape) if axis == min(lists) else 0
        return self._at_points(chosen, list(lists))[tuple(within)]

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
        return self._read(chosen) if _size_within_memory(shape) else np.empty(shape)

    def _at_points(self, chosen: Sequence[Indices], axes: list[int]) -> Values:
        """As `_block`, but the indices along `axes` go together as points, which run along the first of them."""
        shape = tuple(1 if axis in axes[1:] else len(indices) for axis, indices in enumerate(chosen))
        _size_within_memory(shape)
        values, front = np.empty(shape), range(len(axes))
        pending = [np.lexsort([chosen[axis] for axis in reversed(axes)])]
        while pending:
            points = pending.pop()
            around = [np.unique(indices[points]) if axis in axes else indices for axis, indices in enumerate(chosen)]
            if len(points) > 1 and math.prod(map(len, around)) > _BLOCK_VALUES:
                pending += np.array_split(points, 2)
            else:
                picks = tuple(np.searchsorted(around[axis], chosen[axis][points]) for axis in axes)
                block = np.moveaxis(self._block(around), axes, front)
                np.moveaxis(values, axes, front)[(points, *[0] * len(axes[1:]))] = block[picks]
        return values


def _size_within_memory(shape: tuple[int, ...]) -> int:
    size = math.prod(shape)
    if size * Field.dtype.itemsize > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise MemoryError(f"{size:.3g} values, of shape {shape}, do not fit in memory; take a slice, as in u[-1]")
    return size
