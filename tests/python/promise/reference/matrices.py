"""`M u' + K u = B g(t)` from Matrix Market files."""

from math import fsum
from pathlib import Path

import numpy as np
from scipy import io, sparse

from .formula import Formula, Scope
from .terms import Real


def exact_sum(values: list[float]) -> Real:
    rounded = fsum(values)
    return Real(rounded) + fsum([*values, -rounded])


class Matrices:
    def __init__(self, entry: dict, scope: Scope, folder: Path) -> None:
        def read(key: str) -> sparse.csr_matrix:
            return sparse.csr_matrix(io.mmread(folder / entry[key]), dtype=float)

        self.stiffness = read("stiffness")
        size = self.stiffness.shape[0]
        self.free = np.arange(size)
        self.unknown_of_node = self.free
        self.mass = (read("mass") if "mass" in entry else sparse.identity(size, format="csr")).astype(Real)
        self.input = (read("input") if "input" in entry else sparse.csr_matrix((size, 0))).astype(Real)
        self.output = read("output").toarray() if "output" in entry else np.zeros((0, size))
        self.signals = [Formula(text, scope, {}) for text in entry.get("signals", [])]
        initial = entry.get("initial", 0)
        self.start = read("initial").toarray().ravel() if isinstance(initial, str) else np.full(size, initial)

        # In flux form, row i of `K u` is the sum of `K_ij (u_j - u_i)`, and the row's sum times `u_i`.
        rows = np.split(self.stiffness.data, self.stiffness.indptr[1:-1])
        self.row_sums = np.array([exact_sum(row.tolist()) for row in rows])
        self.links = self.stiffness.tocoo()
        entries = (self.links.data.astype(Real), (self.links.row, np.arange(self.links.nnz)))
        self.to_rows = sparse.csr_matrix(entries, (size, self.links.nnz))

    def is_constant(self) -> bool:
        return True

    def initial(self, t: float) -> np.ndarray:
        return self.start.astype(Real)

    def steady_start(self) -> None:
        return None

    def with_walls(self, u: np.ndarray, t: float) -> np.ndarray:
        return u.copy()

    def heat(self, low: np.ndarray, high: np.ndarray, t: float) -> np.ndarray:
        return self.mass @ (high - low)

    def load(self, t: float) -> np.ndarray:
        return self.input @ np.array([signal(t) for signal in self.signals], Real)

    def loss(self, u: np.ndarray, t: float) -> np.ndarray:
        return self.to_rows @ (u[self.links.col] - u[self.links.row]) + (self.row_sums * u - self.load(t))

    def supplied(self, u: np.ndarray, t: float) -> float:
        return self.load(t).sum()

    def jacobian(self, u: np.ndarray, t: float, shift: float) -> sparse.csr_matrix:
        return (shift * self.mass + self.stiffness).astype(float)
