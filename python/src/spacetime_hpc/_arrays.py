"""Arrays as the files that the program reads: Matrix Market, .npy and CSV. No digit is lost."""

from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ._errors import BadInput

# Text is made for so many rows at a time, which keeps its memory to a few megabytes.
_ROWS_AT_ONCE = 1 << 16


def real_array(value: Any, place: str) -> NDArray[Any]:
    """An array in its own type, with NaN for what is masked."""
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise BadInput(f"{place} is not an array ({error}); give rows of equal length") from None
    if array.dtype.kind not in "biuf":
        raise BadInput(f"{place} holds values of type {array.dtype}; give an array of real numbers")
    return np.asarray(np.ma.filled(array.astype(float), np.nan) if np.ma.is_masked(array) else array)


def write_field(path: Path, value: Any, place: str) -> None:
    np.save(path, real_array(value, place), allow_pickle=False)


def write_table(path: Path, value: Any, place: str) -> None:
    points = real_array(value, place)
    if len(gaps := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise BadInput(f"{place}[{gaps[0]}] is {points[gaps[0]].tolist()}, which is not finite; leave out such rows")
    with path.open("w") as file:
        _write_rows(file, "%r,%r\n", *points.astype(float).T)


def write_matrix(path: Path, value: Any, place: str, vector_is_row: bool) -> None:
    """A dense matrix, a vector, or a sparse matrix of SciPy's."""
    is_sparse = hasattr(value, "tocoo")
    with path.open("w") as file:
        if is_sparse and len(value.shape) == 2:
            entries = value.tocoo()
            data = real_array(entries.data, place).astype(float)
            file.write(
                f"%%MatrixMarket matrix coordinate real general\n{value.shape[0]} {value.shape[1]} {len(data)}\n"
            )
            _write_rows(file, "%d %d %r\n", entries.row + 1, entries.col + 1, data)
            return
        matrix = real_array(value.toarray() if is_sparse else value, place)
        if matrix.ndim > 2:
            raise BadInput(f"{place} has the shape {matrix.shape}; give a matrix or a vector")
        if matrix.ndim < 2:
            matrix = matrix.reshape((1, -1) if vector_is_row else (-1, 1))
        file.write(f"%%MatrixMarket matrix array real general\n{matrix.shape[0]} {matrix.shape[1]}\n")
        _write_rows(file, "%r\n", matrix.astype(float, copy=False).ravel(order="F"))


def _write_rows(file: TextIO, pattern: str, *columns: NDArray[Any]) -> None:
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        rows = zip(*(column[first : first + _ROWS_AT_ONCE].tolist() for column in columns), strict=True)
        file.write("".join([pattern % row for row in rows]))
